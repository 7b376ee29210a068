"""A dataclass that is quick to define.

Python compiles six methods for each frozen dataclass, which takes longer than importing its whole module.
So the classes that every scoring command loads use this, unless they must be compared or are public.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

T = TypeVar("T")

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform

    @dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
    def immutable(cls: type[T]) -> type[T]:
        """Give a class only a dataclass's `__init__`. Its fields must not change, and mypy checks that."""

else:
    immutable = dataclass(eq=False, repr=False)
