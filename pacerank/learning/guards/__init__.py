"""What keeps bad input from the mathematics. On ordinary traffic, these change next to nothing."""
