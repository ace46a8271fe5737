"""The part of a worker that enforces caps."""
