"""`pacerank resume`, which undoes `pacerank pause`."""

from pacerank_cli.commands.pause import run

__all__ = ["run"]
