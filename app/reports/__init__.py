"""What the admin routes read. It blocks, so none of it runs on the event loop."""
