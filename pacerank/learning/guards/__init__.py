"""Guards that keep bad input from the mathematics. On ordinary traffic they change almost nothing."""
