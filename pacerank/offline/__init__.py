"""Work on files of sessions: solve, replay, study."""
