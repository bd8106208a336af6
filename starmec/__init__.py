"""Reproducible sweeps of STAR-RIS-aided mobile edge computing.

The names in `__init__.pyi` are the public API; every other module is internal. They load on first use, so
that a worker does not import Matplotlib to solve a cell.
"""

import lazy_loader

from starmec.random_state import keeping_random_state as _keeping_random_state

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _keeping_random_state()(__getattr__)
