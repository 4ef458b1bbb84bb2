"""Simulate, tune and verify adaptive spacecraft controllers.

Names load on first use. The first one that needs JAX turns on its float64 mode.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
