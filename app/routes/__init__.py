"""The HTTP routes, a file to a subject."""
