"""The stated limits, and checks of arguments. Free of NumPy, so that the command line can use it."""

import math
import os
from numbers import Integral, Real
from typing import Any

from lmkit.errors import UsageError

MAX_ORDER = 64  # as in _core/types.pxd
MAX_WORD_BYTES = 65536  # as in _core/types.pxd
MAX_TOTAL_COUNT = 10**18  # of all counts files together, so that no sum overflows
MAX_THREADS = 1024
MIN_BITS, MAX_BITS = 2, 16  # of a quantised value
MAX_CHAINS = 256
MAX_TOPICS = 1024  # as in topic_scorer.pyx
DEFAULT_ORDER = 3
DEFAULT_SEED = 0
HPY_BURN_IN, HPY_SAMPLES = 10, 40
HPYD_BURN_IN, HPYD_SAMPLES, HPYD_MAX_TOPICS = 10, 20, 100
DEFAULT_CACHE_WEIGHT = 0.3
DEFAULT_MAX_WORDS = 1000
MIN_RESAMPLES, DEFAULT_RESAMPLES, MAX_RESAMPLES = 100, 1000, 10**6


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
