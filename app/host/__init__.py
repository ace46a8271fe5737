"""What the workers of one host share."""
