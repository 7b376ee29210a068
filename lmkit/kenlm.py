"""A stand-in for KenLM's Python module: `import lmkit.kenlm as kenlm`.

It loads ARPA files and lmkit models of every kind. Each scores a sentence by itself, as with --static.
"""

import os
import sys
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from lmkit._core.stepper import FullScoreReturn, State, Stepper
from lmkit.api.files import load
from lmkit.errors import DataError, FileError, UsageError

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
    "install",
]


class LoadMethod(IntEnum):
    """KenLM's ways to load a file. lmkit maps a binary file whichever is chosen."""

    LAZY = 0
    POPULATE_OR_LAZY = 1
    POPULATE_OR_READ = 2
    READ = 3
    PARALLEL_READ = 4


class ARPALoadComplain(IntEnum):
    """When KenLM would advise a binary file. lmkit never does."""

    ALL = 0
    EXPENSIVE = 1
    NONE = 2


@dataclass
class Config:
    """KenLM's settings for loading. They are accepted, and change nothing."""

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


class Model(Stepper):
    """A language model. It can be shared by threads, and is pickled as its path.

    Args:
        path: An ARPA file or an lmkit model. One that cannot be used raises `lmkit.FileError`, an OSError.
        config: Accepted for KenLM's sake.

    Attributes:
        order: The length of the longest n-grams.
        path: The file's absolute path, as bytes.
    """

    def __init__(
        self, path: str | bytes | os.PathLike[str] | os.PathLike[bytes], config: Config | None = None
    ) -> None:
        self.path = os.path.abspath(os.fsencode(path))
        try:
            model = load(os.fsdecode(self.path))._predictor
        except DataError as error:
            raise FileError(str(error)) from error
        super().__init__(model.vocabulary, model.scorer)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path,)

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path)!r}>"


LanguageModel = Model


def install() -> None:
    """Make `import kenlm` give this module. Call it before importing the library that does so."""
    this = sys.modules[__name__]
    if sys.modules.get("kenlm") not in (None, this):
        raise UsageError("KenLM's own module is already imported; call lmkit.kenlm.install() before that")
    sys.modules["kenlm"] = this
