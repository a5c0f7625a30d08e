"""A simulator for sheets of coupled neural masses.

The public API is the names listed in `__init__.pyi`; each is imported when it is first used.
"""

import lazy_loader as _lazy_loader

from lattice._version import VERSION as _VERSION

__version__ = _VERSION
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
