"""Tests in this process use the build of the core that checks every index, once `make` has made it."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

SOURCE = Path(__file__).parent / "pacerank" / "core"
CHECKED = Path(__file__).parent / "build" / "checked" / "pacerank" / "core"

places = [str(CHECKED), str(SOURCE)]
spec = spec_from_file_location(
    "pacerank.core", SOURCE / "__init__.py", submodule_search_locations=places
)
sys.modules["pacerank.core"] = module_from_spec(spec)
