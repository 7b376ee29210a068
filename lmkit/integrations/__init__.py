"""Adapters that put an lmkit model into other libraries' decoders. lmkit does not depend on those."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lmkit.integrations.flashlight import FlashlightLM
    from lmkit.integrations.transformers import LogitsProcessor

__all__ = ["FlashlightLM", "LogitsProcessor"]

_HOMES = {"FlashlightLM": "flashlight", "LogitsProcessor": "transformers"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lmkit.integrations' has no attribute {name!r}")
        return getattr(import_module(f"lmkit.integrations.{_HOMES[name]}"), name)
