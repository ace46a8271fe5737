"""Compile the core. Everything else about the package is in pyproject.toml.

With PACERANK_CHECKED set, every index is checked, as the tests want it. With PACERANK_SANITIZED set,
only the modules that touch a request's bytes are built, under the sanitizers, for tests/fuzz.
"""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = bool(os.environ.get("PACERANK_CHECKED"))
# No flag names a processor, so a build runs on any machine of its architecture. With no fused
# multiply-add, all of those round alike, and so break ties alike.
FLAGS = ["-O2" if CHECKED else "-O3", "-g0", "-ffp-contract=off", "-fno-wrapv"]
SANITIZED = bool(os.environ.get("PACERANK_SANITIZED"))
SANITIZERS = ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
READING = [
    "candidates",
    "decimals",
    "door",
    "item_kind",
    "kind_cache",
    "names",
    "phrases",
    "reader",
]
SHARED = "pacerank.core._arrays"
NO_COMPILER = """pacerank compiles its core when it is installed, and {}. Install them:
  Debian, Ubuntu:  apt-get install gcc python3-dev
  Fedora, RHEL:    dnf install gcc python3-devel
  Alpine:          apk add gcc musl-dev python3-dev
  macOS:           xcode-select --install"""


class BuildCore(build_ext):
    def run(self) -> None:
        compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
        needs = "needs a C compiler and Python's headers"
        if not shutil.which(compiler):
            sys.exit(NO_COMPILER.format(f"{needs}, but there is no {compiler}"))
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            sys.exit(NO_COMPILER.format(f"{needs}, but there is no Python.h"))
        self.parallel = self.parallel or os.cpu_count()
        super().run()


sources = [path for path in Path("pacerank/core").glob("*.py") if path.with_suffix(".pxd").exists()]
extensions = [
    Extension(f"pacerank.core.{path.stem}", [str(path)], extra_compile_args=FLAGS)
    for path in (*Path("pacerank/core").glob("*.pyx"), *sorted(sources))
]
# Cython's own code for arrays is compiled once, and not into each module.
extensions.append(Extension(SHARED, [], extra_compile_args=["-O1", "-g0"]))
if SANITIZED:
    extensions = [each for each in extensions if each.name.rpartition(".")[2] in READING]
    for extension in extensions:
        extension.extra_compile_args = FLAGS + SANITIZERS
        extension.extra_link_args = SANITIZERS
directives = {
    "language_level": 3,
    "annotation_typing": False,  # the annotations are for mypy, and the .pxd files for Cython
    "infer_types": True,
    "cdivision": True,
    "wraparound": False,
    "auto_pickle": False,
    "show_performance_hints": False,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
}
setup(
    cmdclass={"build_ext": BuildCore},
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked/c" if CHECKED else "build/c",
        compiler_directives=directives,
        shared_utility_qualified_name=SHARED,
        quiet=True,
    ),
)
