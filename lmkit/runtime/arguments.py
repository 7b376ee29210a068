"""Checks of the arguments that callers pass."""

import math
import os
from numbers import Integral, Real
from typing import Any

from lmkit.errors import UsageError
from lmkit.runtime.limits import MAX_SEED

DECIMAL = r"[0-9]{1,18}\.?[0-9]{0,18}|\.[0-9]{1,18}"  # the pattern of the number in a share such as 2.5%
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"  # as programs print one


def listed(value: Any) -> list[Any]:
    """Return the values of an option that takes one or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, (list, tuple)) else [value]


def check_optional_path(name: str, value: object) -> None:
    if value is not None and not isinstance(value, (str, os.PathLike)):
        raise UsageError(f"{name} must be a path, not {value!r}")


def check_integer(name: str, value: object, low: int, high: int | None = None) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise UsageError(f"{name} must be a whole number, not {value!r}")
    if int(value) < low or (high is not None and int(value) > high):
        wanted = f"at least {low}" if high is None else f"from {low} to {high}"
        raise UsageError(f"{name} must be {wanted}, not {value}")


def check_seed(seed: object) -> None:
    check_integer("seed", seed, 0, MAX_SEED)


def check_number(name: str, value: object, low: float, high: float = math.inf, ends: str = "[]") -> None:
    """Refuse anything but a finite number in an interval; `ends` is "[]", "(]", "[)" or "()"."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UsageError(f"{name} must be a number, not {value!r}")
    x = float(value)
    above = x >= low if ends[0] == "[" else x > low
    below = x <= high if ends[1] == "]" else x < high
    if not (above and below and math.isfinite(x)):
        wanted = f"at least {low:g}" if ends[0] == "[" else f"above {low:g}"
        if high < math.inf:
            wanted += f" and at most {high:g}" if ends[1] == "]" else f" and below {high:g}"
        else:
            wanted += " and finite" * (x == math.inf)
        raise UsageError(f"{name} must be {wanted}, not {value}")
