"""What may be restored, and whether a model can do that."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from lmkit.errors import UsageError
from lmkit.restoring.lattice import tokens_of
from lmkit.restoring.maps import WordMap, word_map
from lmkit.restoring.words import Words
from lmkit.runtime.defaults import DEFAULT_MARKS
from lmkit.text.special import UNK
from lmkit.text.tokenizer import Characters, Tokenizer

_OPENING_MARKS = frozenset("([{\u00bf\u00a1\u201a\u201e")
_TRAIN = (
    "train one on text as people write it: `lmkit train-mkn -n 4 --normalize split-punctuation TEXT -o MODEL`"
)


@dataclass(frozen=True)
class Settings:
    case: bool
    accents: bool
    punctuation: bool
    spaces: bool
    spelling: bool
    marks: tuple[str, ...] | None  # None for those of DEFAULT_MARKS that the model has
    map: WordMap = field(repr=False)

    @classmethod
    def of(
        cls, marks: str | Iterable[str] | None, map: Any, encoding: str | None, **switches: bool
    ) -> "Settings":
        for name, value in switches.items():
            if not isinstance(value, int):
                raise UsageError(f"{name} is True or False, not {value!r}")
        if not any(switches.values()) and marks is None and map is None:
            raise UsageError(
                "say what may change: --case, --accents, --punctuation, --spaces, --spelling or --map"
            )
        switches["punctuation"] |= marks is not None
        return cls(**switches, marks=None if marks is None else _marks(marks), map=word_map(map, encoding))

    @property
    def changes_words(self) -> bool:
        return self.case or self.accents or self.punctuation or self.spelling or bool(self.map)


def _marks(given: Any) -> tuple[str, ...]:
    marks = list(
        "".join(given.split()) if isinstance(given, str) else given if isinstance(given, Iterable) else ()
    )
    if not marks or not all(isinstance(mark, str) and mark.split() == [mark] for mark in marks):
        raise UsageError(f"--marks lists marks of punctuation, as in ',.?!', not {given!r:.60}")
    return tuple(dict.fromkeys(marks))


def require_plain_tokens(tokenizer: Tokenizer) -> None:
    if type(tokenizer) not in (Tokenizer, Characters):
        raise UsageError(
            f"restoring needs a model of words or characters, not of {tokenizer.units}; {_TRAIN}"
        )


def require_able(words: Words, settings: Settings) -> None:
    """Refuse a model that has never seen what it is to restore."""
    steps = words.vocabulary.tokenizer.normalize
    if settings.case and not words.has_case:
        raise UsageError(f"--case needs a model that has both capitals and small letters; {_TRAIN}")
    if settings.case and not {"lower", "upper", "speech", "ccnet", "datatrove"}.isdisjoint(steps):
        raise UsageError(f"--case needs a model whose normaliser keeps the case; {_TRAIN}")
    if settings.accents and not words.has_accents:
        raise UsageError(f"--accents needs a model that has words with accents; {_TRAIN}")
    if settings.spelling and words.vocabulary.tokenizer.chars:
        raise UsageError(f"--spelling needs a model of words, not of characters; {_TRAIN}")
    if settings.spaces and words.vocabulary.tokenizer.chars and "<space>" not in words.by_key:
        raise UsageError(f"--spaces needs a model that has seen spaces; {_TRAIN}")


def marks_for(words: Words, settings: Settings) -> list[str]:
    """Return the marks that may be put in."""
    if not settings.punctuation:
        return []
    if words.has_glued_signs:
        raise UsageError(f"--punctuation needs a model in which the marks are words of their own; {_TRAIN}")
    marks = settings.marks or tuple(DEFAULT_MARKS)
    for mark in marks:
        if mark in _OPENING_MARKS and not words.is_tokenised:
            raise UsageError(f"a new mark is attached to the word before it; leave {mark} out of --marks")
    pairs = zip(marks, tokens_of(words.vocabulary, marks), strict=True)
    known = [mark for mark, tokens in pairs if tokens and UNK not in tokens]
    if not known or (settings.marks and len(known) < len(marks)):
        missing = " ".join(mark for mark in marks if mark not in known)
        raise UsageError(f"--punctuation needs a model that has the marks {missing!r}; {_TRAIN}")
    return known
