"""From a file and what its producer says to a series, or to its confounds."""
