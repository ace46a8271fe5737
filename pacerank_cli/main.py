"""The command line. It loads a command's module only to run it, so that `--help` is quick."""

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
        # `loading` keeps the garbage collector from slowing the imports. With `argv`, another
        # program is calling us, so its collector is left alone.
        with loading() if argv is None else nullcontext():
            command = import_module(f"pacerank_cli.commands.{arguments.command}")
        command.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        sys.exit("\n".join(f"pacerank: {line}" for line in error.lines))
    except StoreError as error:
        sys.exit(f"pacerank: {error}")
    except KeyboardInterrupt:
        sys.exit(130)  # 128 + SIGINT, as a shell would report it
    except BrokenPipeError:
        # Python flushes standard output as it exits, which would raise again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)  # 128 + SIGPIPE
    except OSError as error:
        sys.exit(f"pacerank: {error.filename or 'system'}: {error.strerror or error}")
