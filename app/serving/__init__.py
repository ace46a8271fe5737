"""One serving process: its snapshot, its requests, and its round with the store."""
