"""The HTTP routes, with one file for each subject."""
