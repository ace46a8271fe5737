"""What one serving process holds between requests."""
