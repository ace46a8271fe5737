"""What customers owe: one function of the terms that were booked and of what was delivered."""
