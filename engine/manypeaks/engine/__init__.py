"""The search itself, written with NumPy. It does no I/O and reads no clock.

`find_optima` runs a whole search in this process. The submodules are internal to manypeaks.
"""

from manypeaks.engine.driver.optimize import Result, find_optima
from manypeaks.engine.driver.report import Optimum

__all__ = ["Optimum", "Result", "find_optima"]
