"""From files and folders to saved results, group connectomes and a report."""
