"""Word error rates, with a bootstrap interval over utterances (Bisani & Ney 2004)."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lmkit._core.arrays import Nodes
from lmkit.errors import UsageError
from lmkit.runtime.defaults import DEFAULT_RESAMPLES, DEFAULT_SEED
from lmkit.runtime.messages import plural
from lmkit.text.sentences import is_list


@dataclass(frozen=True)
class WordErrors:
    """Substitutions, deletions and insertions, as a share of the references' words.

    >>> result = lmkit.word_error_rate(["the cat sad"], ["the cat sat down"])
    >>> result.errors, result.words, result.rate
    (2, 4, 0.5)

    Attributes:
        rate: errors / words.
        interval: Its 95% bootstrap interval, over utterances.
        unit: What `words` counts: "word", or "character" for `character_error_rate`.
    """

    rate: float
    interval: tuple[float, float]
    errors: int
    words: int
    unit: str = field(default="word", repr=False)

    def __str__(self) -> str:
        low, high = self.interval
        counts = f"{plural(self.errors, 'error')} in {plural(self.words, self.unit)}"
        return f"{self.rate:.2%} (95% interval {low:.2%} to {high:.2%}; {counts})"


def strings(name: str, values: Iterable[str]) -> list[str]:
    items = list(values) if is_list(values) else None
    if items is None or not all(isinstance(item, str) for item in items):
        raise UsageError(f"{name} must be a list of strings, not {values!r:.60}")
    return items


def check_references(references: list[str], utterances: int) -> None:
    if len(references) != utterances:
        raise UsageError(
            f"there are {plural(len(references), 'reference')} for {plural(utterances, 'utterance')}; "
            "give one for each"
        )
    if not any(map(str.split, references)):
        raise UsageError("the references have no words; give what was said in each utterance")


def _units(text: str, unit: str) -> list[str] | str:
    return text.split() if unit == "word" else " ".join(text.split())


def edit_distances(transcripts: Iterable[str], references: Iterable[str], unit: str = "word") -> Nodes:
    from rapidfuzz.distance.Levenshtein import distance

    pairs = zip(transcripts, references, strict=True)
    return np.array([distance(_units(said, unit), _units(heard, unit)) for heard, said in pairs], np.int64)


def word_error_rate(transcripts: Iterable[str], references: Iterable[str]) -> WordErrors:
    """Compare transcripts with what was said. Words lie between whitespace, and case counts.

    >>> lmkit.word_error_rate(["the state of union"], ["the state of the union"]).rate
    0.2
    """
    return _error_rate(transcripts, references, "word")


def character_error_rate(transcripts: Iterable[str], references: Iterable[str]) -> WordErrors:
    """As `word_error_rate`, over characters. The whitespace between two words counts as one.

    >>> lmkit.character_error_rate(["the cad"], ["the cat"]).errors
    1
    """
    return _error_rate(transcripts, references, "character")


def _error_rate(transcripts: Iterable[str], references: Iterable[str], unit: str) -> WordErrors:
    transcripts, references = strings("transcripts", transcripts), strings("references", references)
    check_references(references, len(transcripts))
    errors = edit_distances(transcripts, references, unit)
    words = np.array([len(_units(reference, unit)) for reference in references])
    random = np.random.default_rng(DEFAULT_SEED)
    draws = (random.integers(len(words), size=len(words)) for _ in range(DEFAULT_RESAMPLES))
    rates = [errors[drawn].sum() / max(words[drawn].sum(), 1) for drawn in draws]
    low, high = np.quantile(rates, [0.025, 0.975]).tolist()
    return WordErrors(
        float(errors.sum() / words.sum()), (low, high), int(errors.sum()), int(words.sum()), unit
    )
