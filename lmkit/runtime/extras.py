"""Libraries that only some commands need."""

from importlib import import_module
from typing import Any

from lmkit.errors import UsageError


def extra(module: str, purpose: str) -> Any:
    """Import a module, or say how to install its package."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise UsageError(f"{purpose} needs {package}; install it with `pip install {package}`") from None
