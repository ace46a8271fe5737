"""Fuzz the quick reader under the address and undefined-behaviour sanitizers.

python -m tests.fuzz.sanitized --bodies 10000000
"""

import argparse
import os
import shlex
import subprocess
import sys
import sysconfig
from collections import Counter
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "pacerank" / "core"
BUILD = ROOT / "build" / "sanitized"
BODIES_FOR_A_SEED = 50_000


def sanitizer_library():
    """The address sanitizer's library, or None if the compiler has none that Python can load."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    asked = subprocess.run(
        [*compiler, "-print-file-name=libasan.so"], capture_output=True, text=True
    )
    path = Path(asked.stdout.strip())
    return path if path.is_absolute() and path.exists() else None


def build():
    command = [
        sys.executable,
        "setup.py",
        "--quiet",
        "build_ext",
        "-b",
        BUILD,
        "-t",
        BUILD / "temp",
    ]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"PACERANK_SANITIZED": "1"}, check=True)


def run(arguments, **options):
    """Python itself is not built for the sanitizer, so that must be loaded before it."""
    environment = os.environ | {
        "LD_PRELOAD": str(sanitizer_library()),
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16",
        "PYTHONMALLOC": "malloc",
    }
    command = [sys.executable, "-m", "tests.fuzz.sanitized", "--inside", *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, **options)


def _fuzz(first_seed, bodies):
    places = [str(BUILD / "pacerank" / "core"), str(SOURCE)]
    spec = spec_from_file_location(
        "pacerank.core", SOURCE / "__init__.py", submodule_search_locations=places
    )
    sys.modules["pacerank.core"] = module_from_spec(spec)
    from pacerank.core import reader
    from tests.fuzz.compare import fuzz

    assert Path(reader.__file__).is_relative_to(BUILD)
    sorts = Counter()
    for number, done in enumerate(range(0, bodies, BODIES_FOR_A_SEED)):
        print(f"seed {first_seed + number}", end="\r", file=sys.stderr)
        sorts += fuzz(first_seed + number, min(BODIES_FOR_A_SEED, bodies - done))
    for (syntax, fate), count in sorted(sorts.items()):
        print(f"{syntax}, {fate} by the quick reader: {count:,}")
    print(f"{sorts.total():,} bodies, and no difference")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", type=int, default=10_000_000)
    parser.add_argument("--seed", type=int, default=0, help="the first; each makes 50,000 bodies")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        _fuzz(options.seed, options.bodies)
    elif sanitizer_library() is None:
        sys.exit("the compiler has no libasan.so; GCC on Linux has one")
    else:
        build()
        sys.exit(run(sys.argv[1:]).returncode)
