"""One module for each suite, which defines `SUITE`. Its docstring starts with one line of help."""
