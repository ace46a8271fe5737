"""The plan: what to maximise, on which pages, under which commitments."""
