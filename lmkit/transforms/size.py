"""The `size` of a back-off model: a number of n-grams, or a multiple of a model's own."""

import re
from dataclasses import dataclass
from fractions import Fraction

from lmkit.errors import UsageError
from lmkit.runtime.arguments import DECIMAL, check_integer

_RELATIVE = re.compile(rf"({DECIMAL})([%xX])")
_MOST = 10**12


@dataclass(frozen=True)
class Budget:
    amount: Fraction
    relative: bool

    def of(self, own: int) -> int:
        """Return the number of n-grams, for a model that has `own` of them."""
        return int(self.amount * own if self.relative else self.amount)


def budget_of(size: int | str | None) -> Budget | None:
    """Read a `size` argument, such as 500000, "25%" or "2x"."""
    if size is None:
        return None
    if isinstance(size, str):
        if (match := _RELATIVE.fullmatch(size.strip())) and Fraction(match[1]):
            return Budget(Fraction(match[1]) / (100 if match[2] == "%" else 1), True)
        try:
            size = int(size[:20])
        except ValueError:
            raise UsageError(
                f"the size {size!r:.40} is not a number of n-grams, "
                "a share such as 25% or a multiple such as 2x"
            ) from None
    check_integer("size", size, 1, _MOST)
    return Budget(Fraction(int(size)), False)
