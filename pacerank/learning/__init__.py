"""Learn from events what each item yields. It knows nothing of Redis or the wall clock."""
