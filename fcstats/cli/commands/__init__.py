"""Each command's flags. Heavy imports wait inside the functions, so that --help is quick."""
