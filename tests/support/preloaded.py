"""What the server that forks helper processes imports, once for all of them."""

from pacerank.runtime.process import loading

with loading():
    import pytest  # a helper imports its parent's main module
    import scipy.optimize
    import scipy.special

    import app.service
    import pacerank.offline.quoting

__all__ = ["app", "pacerank", "pytest", "scipy"]
