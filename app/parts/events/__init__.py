"""Match events to commitments, and count each once."""
