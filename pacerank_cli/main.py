"""The command line. It imports next to nothing, so that `--help` answers at once."""

import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from pacerank.errors import InputError, StoreError
from pacerank.runtime.cores import limit_threads
from pacerank.runtime.process import loading
from pacerank_cli.arguments import build_parser


def main(argv: Sequence[str] | None = None) -> None:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        sys.exit(2)
    limit_threads()
    try:
        # With `argv`, another program is calling us, so its garbage collector is left alone.
        with loading() if argv is None else nullcontext():
            command = import_module(f"pacerank_cli.commands.{arguments.command}")
        command.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        sys.exit("\n".join(f"pacerank: {line}" for line in error.lines))
    except StoreError as error:
        sys.exit(f"pacerank: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:
        sys.exit(f"pacerank: {error.filename or 'system'}: {error.strerror or error}")
