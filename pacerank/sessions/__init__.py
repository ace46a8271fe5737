"""What a page asks to have ranked: one request, or many as a table."""
