"""Log some of the sessions, for the pricing job."""
