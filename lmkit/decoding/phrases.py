"""Hot words: phrases that a search favours. cython_ext/decoding/phrases.pxi says how they are counted."""

import os
import re
from collections.abc import Iterable, Mapping

import numpy as np

from lmkit._core.decoding import PhraseMatcher
from lmkit.decoding.inputs import read_hotwords
from lmkit.decoding.word_errors import strings
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_number
from lmkit.runtime.limits import MAX_WEIGHT
from lmkit.text.sentences import encode_sentence

Hotwords = Iterable[str] | Mapping[str, float | None] | os.PathLike[str]
Weights = dict[str, float | None]  # None stands for the default

# The scripts that put no spaces between words: Thai, Lao, Burmese, Khmer, kana and Han.
UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
)
PUNCTUATION = (
    '.,;:!?"()[]{}/-\u2013\u2014\u2026\u201c\u201d\u00ab\u00bb\u00bf\u00a1\u3001\u3002\uff0c\uff01\uff1f'
)
_FOLDING = str.maketrans(
    dict.fromkeys(PUNCTUATION + "\t\r\f\v\xa0", " ") | {"\u2019": "'", "\u03c2": "\u03c3"}
)
_FULL_LENGTH = 7  # letters, from which a phrase has the whole default weight


def folded(text: str) -> str:
    """Return text as the matcher reads it: in lower case, and with spaces for punctuation.

    In a script without spaces each character is a word, so a phrase may start and end anywhere.
    """
    text = text.lower().translate(_FOLDING)
    return text if text.isascii() else UNSPACED.sub(r" \g<0> ", text)


def folded_bytes(text: bytes) -> bytes:
    return encode_sentence(folded(text.decode("utf-8", "surrogateescape")))


def weights_of(hotwords: Hotwords | None) -> Weights:
    """Check a list of phrases, a dict of their weights, or a file of them."""
    if isinstance(hotwords, os.PathLike):
        return read_hotwords(hotwords)
    if not isinstance(hotwords, Mapping):
        return dict.fromkeys([] if hotwords is None else strings("hotwords", hotwords))
    for phrase, weight in hotwords.items():
        if not isinstance(phrase, str):
            raise UsageError(f"a hot word is a string, not {phrase!r:.60}")
        if weight is not None:
            check_number(f"the weight of {phrase!r:.60}", weight, -MAX_WEIGHT, MAX_WEIGHT)
    return dict(hotwords)


def check_hotword_weight(weight: float | None) -> None:
    if weight is not None:
        check_number("hotword_weight", weight, -MAX_WEIGHT, MAX_WEIGHT)


def _letters(text: str) -> int:
    """A character of a script without spaces counts as three."""
    return len(text) - text.count(" ") + (0 if text.isascii() else 2 * len(UNSPACED.findall(text)))


def matcher_of(weights: Weights, given: float | None, default: float, growth: float) -> PhraseMatcher | None:
    """Return None if there are no phrases. Those without a weight get `given`, or else the default.

    A short phrase is easily heard where it was not said, so it gets only a part of the default.
    """
    lines = folded("\n".join(phrase.replace("\n", " ") for phrase in weights)).split("\n")
    texts = [" ".join(line.split()) for line in lines]
    if not any(texts):
        return None
    values = np.array(list(weights.values()), np.float64)  # None becomes NaN.
    shares = np.minimum(1, np.fromiter(map(_letters, texts), int) / _FULL_LENGTH) ** 2
    values = np.where(np.isnan(values), default * shares if given is None else given, values)
    phrases = encode_sentence(" \n".join(filter(None, texts)) + " ").split(b"\n")
    return PhraseMatcher(phrases, values[list(map(bool, texts))], growth)
