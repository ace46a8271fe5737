"""Issue receipts, and read those that come back."""
