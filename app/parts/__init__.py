"""The parts of a worker, which read the pages that it serves and the events that it counts."""
