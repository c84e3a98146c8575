"""An LTE downlink cell whose channel reports are stale on arrival, simulated symbol by symbol.

The names in `__init__.pyi` and the command line are the public interface. Everything else may
change. Names load on first use, so that `lte-sim --help` starts at once.
"""

import lazy_loader

# At once, since it notes which source files this process started with.
from lte_sim.support import version as _version  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
