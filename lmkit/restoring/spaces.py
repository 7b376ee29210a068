"""Find where a text lacks spaces, with a model of words. The costs are log10.

The text is cut into units, which are mostly single characters. The compiled lattice joins them into words.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from lmkit._core.arrays import Array, Doubles, Mask, Nodes
from lmkit._core.decoding import PathSearch, UnspacedText
from lmkit.restoring.candidates import NEW_SPACE, OTHER_CASE
from lmkit.restoring.letters import LONG_RUN, Shape, is_spelt, key_of, whole_spans
from lmkit.restoring.settings import Settings
from lmkit.restoring.words import Words
from lmkit.text.sentences import encode_sentence

_BEAM = 8
_MARGIN = 2.0
_EXPECTED_SPACE = 0.2  # for a space in a line that has none, or in a long run of characters
_MIXED_CASE = 5.0  # for a capital inside a word
_WITH_SIGN = re.compile(r"(?<!\S)\S*?[\d/@_\\=.<\[(&%{]\S*")
_APOSTROPHES = "'\u2019"
_BEFORE_SPACE = ",.;:!?)]}%\u201d\u00bb\u2026"
_AFTER_SPACE = "($\u00a3\u20ac\u201c\u00ab\u00bf\u00a1"


class _Kind(IntEnum):
    """What a character is. cython_ext/decoding/unspaced.pxi has the same list, without the last."""

    BLANK = 0
    DROPPED = 1
    SIGN = 2
    INNER = 3
    CASELESS = 4
    SMALL = 5
    CAPITAL = 6
    ACCENT = 7


def _kind_of(character: str, normalized: str) -> _Kind:
    if character.isspace() or character in "\0\ufeff":
        return _Kind.BLANK
    if unicodedata.category(character)[0] == "M":
        return _Kind.ACCENT
    if character.isupper() or character.islower():
        return _Kind.CAPITAL if character.isupper() else _Kind.SMALL
    if character.isalnum():
        return _Kind.CASELESS
    if character in _APOSTROPHES:
        return _Kind.INNER
    return _Kind.SIGN if normalized else _Kind.DROPPED


def _recasing(words: Words, may_recase: bool) -> Doubles:
    """Return the cost of each typed shape for each shape of a known word, and last for a new word."""
    costs = np.full((len(Shape), len(Shape) + 1), OTHER_CASE if words.has_case else 0.0)
    costs[:, -1] = 0
    costs[Shape.UPPER] = 0
    costs[Shape.MIXED] = _MIXED_CASE
    if may_recase:
        costs[Shape.LOWER] = 0
    np.fill_diagonal(costs, 0)
    return costs


class _Characters:
    """A text's characters, with their kinds and their keys."""

    def __init__(self, text: str, words: Words) -> None:
        self.text = text
        self._codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)
        self._used = np.flatnonzero(np.bincount(self._codes))
        self._alphabet = list(map(chr, self._used.tolist()))
        lines = b"".join(b"\n" if c.isspace() else encode_sentence(c) + b"\n" for c in self._alphabet)
        normalized = words.vocabulary.tokenizer.prepare(lines).decode("utf-8", "surrogateescape").split("\n")
        pairs = list(zip(self._alphabet, normalized, strict=False))
        keys = [key_of(form or character, words.accents) for character, form in pairs]
        self.kinds = self._each([_kind_of(*pair) for pair in pairs], np.uint8)
        self.keys = encode_sentence(text.translate(dict(zip(self._used.tolist(), keys, strict=True))))
        self.key_offsets = self._offsets(keys)
        self.offsets = self._offsets(self._alphabet)

    def _each(self, values: Sequence[int], dtype: type) -> Array:
        table = np.zeros(self._used[-1] + 1, dtype)
        table[self._used] = values
        return table[self._codes]

    def _offsets(self, spellings: list[str]) -> Nodes:
        lengths = self._each([len(encode_sentence(spelling)) for spelling in spellings], np.uint8)
        return np.append(0, np.cumsum(lengths, dtype=np.int64))

    def among(self, characters: str) -> Mask:
        return self._each([character in characters for character in self._alphabet], bool)

    def line_ends(self) -> Nodes:
        return np.append(np.flatnonzero(self._codes == ord("\n")), len(self.text))


def _run_lengths(is_inside: Mask) -> Nodes:
    """Return for each item the length of the run that it is in, which must end in an item outside."""
    sizes = np.diff(np.flatnonzero(np.append(~is_inside, True)), prepend=-1)
    return np.repeat(sizes - 1, sizes)[:-1]


def _unit_starts(characters: _Characters, is_alone: Mask) -> Nodes:
    """No space goes before an accent, or into a number, an address or an id."""
    text, kinds = characters.text, characters.kinds
    is_start = kinds != _Kind.ACCENT
    is_start[1:] |= kinds[:-1] == _Kind.BLANK
    is_start[0] = True
    for run in _WITH_SIGN.finditer(text):
        for start, stop in whole_spans(run[0], is_alone[run.start()]):
            is_start[run.start() + start + 1 : run.start() + stop] = False
    return np.flatnonzero(is_start)


def _as_people_write(characters: _Characters, places: Nodes) -> Mask:
    """Return which of the places between two words take a space."""
    is_word = characters.kinds >= _Kind.CASELESS
    may_precede = is_word | characters.among(_BEFORE_SPACE)
    may_follow = is_word | characters.among(_AFTER_SPACE)
    is_point = characters.among(".")
    is_single = np.diff(places, append=len(is_word) + 2) == 1
    is_abbreviation = is_point[places - 1] & is_single & is_point[np.minimum(places + 1, len(is_word) - 1)]
    return may_precede[places - 1] & may_follow[places] & ~is_abbreviation


def _doubtful(characters: _Characters, places: Nodes, words: Words, spelling: bool) -> Mask:
    """Return which places in text that has its spaces are better left alone.

    Those are the places inside a known word. With `spelling`, so is the only place inside any plain word,
    since the next search weighs it against the word's corrections.
    """
    text = characters.text
    signs = np.concatenate([[-1], np.flatnonzero(characters.kinds < _Kind.INNER), [len(text)]])
    runs, inverse, counts = np.unique(np.searchsorted(signs, places), return_inverse=True, return_counts=True)
    starts, stops = (signs[runs - 1] + 1).tolist(), signs[runs].tolist()

    def is_doubtful(start: int, stop: int, count: int) -> bool:
        word = text[max(start - 1, 0) : stop].lstrip('("').strip()
        bare = text[start:stop].strip(_APOSTROPHES)
        is_known = any(key_of(form, words.accents) in words.by_key for form in (word, bare))
        return is_known or (spelling and count == 1 and is_spelt(word))

    is_inside = (places > signs[runs - 1][inverse] + 1) & (places < signs[runs][inverse])
    return is_inside & np.fromiter(map(is_doubtful, starts, stops, counts.tolist()), bool)[inverse]


def missing_spaces(data: bytes, words: Words, settings: Settings) -> Nodes:
    """Return the offsets at which spaces are to be put in. The text must not be empty."""
    characters = _Characters(data.decode("utf-8", "surrogateescape"), words)
    kinds, line_ends = characters.kinds, characters.line_ends()
    is_blank = kinds == _Kind.BLANK
    runs = _run_lengths(~is_blank)
    line_sizes = np.diff(line_ends, prepend=-1)
    filled = np.diff(np.append(0, np.cumsum(~is_blank))[line_ends], prepend=0)
    is_alone = runs == np.repeat(filled, line_sizes)[:-1]  # in a line that has no spaces
    is_word = kinds >= _Kind.CASELESS
    is_inner = np.append(False, is_word[:-1]) & is_word
    costs = np.where(is_alone | (runs > LONG_RUN), np.float32(_EXPECTED_SPACE), np.float32(NEW_SPACE))
    starts = _unit_starts(characters, is_alone)
    lattice = UnspacedText(
        characters.keys + b"\0",
        characters.key_offsets[np.append(starts, len(kinds))],
        np.where(kinds == _Kind.ACCENT, np.uint8(_Kind.SIGN), kinds)[starts],
        (is_inner * costs)[starts],
        words.tree,
        words.shapes,
        _recasing(words, settings.case),
        words.speller.model.scorer,
        words.speller.byte_ids,
        words.unknown_score,
    )
    search = PathSearch(words.model.scorer, _BEAM, _MARGIN)
    places = starts[search.best_paths(lattice, np.searchsorted(starts, line_ends))[0]]
    is_wanted = _as_people_write(characters, places) | (words.is_tokenised & is_alone[places])
    places = places[is_wanted & (places > 0) & ~is_blank[places - 1]]
    spaced = np.flatnonzero(~is_alone[places])
    doubtful = spaced[_doubtful(characters, places[spaced], words, settings.spelling)]
    return characters.offsets[np.delete(places, doubtful)]
