"""The one reader of tables: series, confounds, labels, participants and inputs.

`sheet` has the rules for separators, quoting, comments and the lengths of rows, and `values` those
for numbers and missing values. `numeric` finds a table of numbers in a sheet, and `named` a table
whose columns are looked up by name.
"""
