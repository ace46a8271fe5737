"""The `pacerank` command."""
