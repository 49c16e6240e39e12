"""One module for each shell command. Each imports the science only when it runs."""
