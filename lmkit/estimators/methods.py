"""The smoothing methods by name."""

from dataclasses import fields
from importlib import import_module
from typing import Any

from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator

# Each method's module in this package, and its Estimator there.
METHODS = {
    "kn": ("kneser_ney", "KneserNey"),
    "mkn": ("kneser_ney", "ModifiedKneserNey"),
    "wb": ("witten_bell", "WittenBell"),
    "katz": ("katz", "Katz"),
    "hpy": ("pitman_yor", "PitmanYor"),
    "plre": ("plre", "LowRankEnsemble"),
    "hpyd": ("hpyd", "TopicPitmanYor"),
    "class": ("classes", "ClassNgrams"),
    "ensemble": ("ensemble", "GatedEnsemble"),
}


def estimator_for(method: str, options: dict[str, Any]) -> Estimator:
    if method not in METHODS:
        raise UsageError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    module, name = METHODS[method]
    kind = getattr(import_module(f"lmkit.estimators.{module}"), name)
    known = [field.name for field in fields(kind)]
    for option in options:
        if option not in known:
            raise UsageError(
                f"the method {method!r} has no option {option!r}; its own are {', '.join(known)}"
            )
    return kind(**options)
