"""An LTE downlink cell whose channel reports are stale on arrival, simulated symbol by symbol.

The names in `__init__.pyi` and the command line are the public interface. Everything else may
change. Names load on first use, so that `lte-sim --help` starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
