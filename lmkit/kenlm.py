"""A stand-in for KenLM's Python module: `import lmkit.kenlm as kenlm`.

It loads KenLM's binaries, ARPA files and lmkit models of every kind. Each scores a sentence by itself, as
with --static.
"""

import os
import sys
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from lmkit._core.stepper import FullScoreReturn, State, Stepper
from lmkit.api.model import Model as PublicModel
from lmkit.api.model import opened
from lmkit.errors import DataError, FileError, UsageError
from lmkit.formats.opening import OpenModel, open_model, reopen
from lmkit.storage.origin import FileReference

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
    """KenLM's ways to load a file. lmkit maps a binary file whichever is chosen.

    >>> config = lmkit.kenlm.Config(load_method=lmkit.kenlm.LoadMethod.LAZY)
    """

    LAZY = 0
    POPULATE_OR_LAZY = 1
    POPULATE_OR_READ = 2
    READ = 3
    PARALLEL_READ = 4


class ARPALoadComplain(IntEnum):
    """When KenLM would advise a binary file. lmkit never does.

    >>> config = lmkit.kenlm.Config(arpa_complain=lmkit.kenlm.ARPALoadComplain.NONE)
    """

    ALL = 0
    EXPENSIVE = 1
    NONE = 2


@dataclass
class Config:
    """KenLM's settings for loading. They are accepted, and change nothing.

    >>> model = lmkit.kenlm.Model("model.lm", lmkit.kenlm.Config(show_progress=False))
    """

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


class _LoadedPath(bytes):
    """A path that brings its model along, through the constructor of any subclass of Model."""

    model: OpenModel

    def __reduce__(self) -> tuple[Any, ...]:
        reference = None if self.model.origin is None else self.model.origin.reference()
        return _loaded_path, (bytes(self), reference or PublicModel(self.model))


def _loaded_path(path: bytes, model: PublicModel | FileReference) -> _LoadedPath:
    """Users' pickles name this function."""
    result = _LoadedPath(path)
    result.model = reopen(model, None, None) if isinstance(model, tuple) else opened(model)
    return result


class Model(Stepper):
    """A language model. It can be shared by threads, and is pickled as its path while that file lasts.

    >>> model = lmkit.kenlm.Model("model.lm")
    >>> model.order, "we" in model
    (3, True)

    Args:
        path: A KenLM, ARPA or lmkit file. One that cannot be used raises `lmkit.FileError`, an OSError.
        config: Accepted for compatibility with KenLM. It has no effect.

    Attributes:
        order: The length of the longest n-grams.
        path: The file's absolute path, as bytes.
    """

    def __init__(
        self, path: str | bytes | os.PathLike[str] | os.PathLike[bytes], config: Config | None = None
    ) -> None:
        self.path = bytes(os.path.abspath(os.fsencode(path)))
        try:
            self._model = path.model if isinstance(path, _LoadedPath) else open_model(os.fsdecode(self.path))
        except DataError as error:
            raise FileError(str(error)) from error
        super().__init__(self._model.predictor.vocabulary, self._model.predictor.scorer)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (_loaded_path(self.path, PublicModel(self._model)),)

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path)!r}>"


LanguageModel = Model


def install() -> None:
    """Make `import kenlm` give this module. Call it before importing the library that does so.

    >>> lmkit.kenlm.install()
    >>> import kenlm
    >>> kenlm.Model is lmkit.kenlm.Model
    True
    """
    this = sys.modules[__name__]
    if sys.modules.get("kenlm") not in (None, this):
        raise UsageError("KenLM's own module is already imported; call lmkit.kenlm.install() before that")
    sys.modules["kenlm"] = this
