"""Says how to install an adapter's host if it is missing."""

import importlib
from types import ModuleType


def require(adapter: str, module: str, extra: str, package: str) -> ModuleType:
    """Import the host's `module`, or raise `ModuleNotFoundError` with the way to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise ModuleNotFoundError(
            f"{adapter} needs {package}, which is not installed. Install the extra "
            f"manypeaks[{extra}], or run `pip install {package}`.",
            name=module,
        ) from None
