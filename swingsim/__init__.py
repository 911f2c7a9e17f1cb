"""Time-domain simulation and stability of lossy power grids and oscillator networks.

The public names are those of ``__init__.pyi``. Each is imported on first use, so that a short job pays only for the
libraries it needs. Every module with a leading underscore is private.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
