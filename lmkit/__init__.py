"""Fast count-based language models.

The names in `__all__` and the modules `lmkit.kenlm` and `lmkit.integrations` are the public interface. Every
other module is private, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lmkit.errors import DataError, Error, FileError, UsageError
from lmkit.runtime.version import VERSION as _VERSION

if TYPE_CHECKING:
    from lmkit.api.comparing import MethodResult, compare
    from lmkit.api.counts import Counts, count
    from lmkit.api.decoder import CTCDecoder
    from lmkit.api.derived import hashed, mix, prune, quantize
    from lmkit.api.include import get_include
    from lmkit.api.loading import info, load, verify
    from lmkit.api.model import Model
    from lmkit.api.rescoring import Rescored, rescore
    from lmkit.api.selecting import select
    from lmkit.api.stepper import Stepper
    from lmkit.api.tokenizing import tokenize
    from lmkit.api.training import train
    from lmkit.cluster.api import Cluster
    from lmkit.corpus.sources import Paths, Sentences
    from lmkit.decoding.search import Stream
    from lmkit.decoding.transcripts import Partial, Transcript, timed_lines
    from lmkit.decoding.word_errors import WordErrors, character_error_rate, word_error_rate
    from lmkit.models.evaluate import Comparison, Evaluation
    from lmkit.runtime.bounded import memory_limit
    from lmkit.scoring.explain import Term, WordExplanation
    from lmkit.scoring.rules import Selection

__version__ = _VERSION

__all__ = [
    "CTCDecoder",
    "Cluster",
    "Comparison",
    "Counts",
    "DataError",
    "Error",
    "Evaluation",
    "FileError",
    "MethodResult",
    "Model",
    "Partial",
    "Paths",
    "Rescored",
    "Selection",
    "Sentences",
    "Stepper",
    "Stream",
    "Term",
    "Transcript",
    "UsageError",
    "WordErrors",
    "WordExplanation",
    "character_error_rate",
    "compare",
    "count",
    "get_include",
    "hashed",
    "info",
    "load",
    "memory_limit",
    "mix",
    "prune",
    "quantize",
    "rescore",
    "select",
    "timed_lines",
    "tokenize",
    "train",
    "verify",
    "word_error_rate",
]

# Imported on first use, so that `lmkit --help` does not wait for NumPy.
_HOMES = {
    "CTCDecoder": "api.decoder",
    "Cluster": "cluster.api",
    "Comparison": "models.evaluate",
    "Counts": "api.counts",
    "Evaluation": "models.evaluate",
    "MethodResult": "api.comparing",
    "Model": "api.model",
    "Paths": "corpus.sources",
    "Rescored": "api.rescoring",
    "Selection": "scoring.rules",
    "Sentences": "corpus.sources",
    "Stepper": "api.stepper",
    "Term": "scoring.explain",
    "Partial": "decoding.transcripts",
    "Stream": "decoding.search",
    "Transcript": "decoding.transcripts",
    "WordErrors": "decoding.word_errors",
    "WordExplanation": "scoring.explain",
    "character_error_rate": "decoding.word_errors",
    "compare": "api.comparing",
    "count": "api.counts",
    "get_include": "api.include",
    "hashed": "api.derived",
    "info": "api.loading",
    "load": "api.loading",
    "memory_limit": "runtime.bounded",
    "mix": "api.derived",
    "prune": "api.derived",
    "quantize": "api.derived",
    "rescore": "api.rescoring",
    "select": "api.selecting",
    "timed_lines": "decoding.transcripts",
    "tokenize": "api.tokenizing",
    "train": "api.training",
    "verify": "api.loading",
    "word_error_rate": "decoding.word_errors",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("integrations", "kenlm"):
            return import_module(f"lmkit.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'lmkit' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"lmkit.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
