"""Keep the caps."""
