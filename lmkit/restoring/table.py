"""Restore the words of a text, and the punctuation between them.

Each different word between spaces is looked at once. It is cut into pieces, such as a word and its comma,
and each piece is a slot of choices. A text is then a row of slots, which is all that the search sees.
"""

import re
from array import array

import numpy as np

from lmkit._core.arrays import Array, Nodes
from lmkit._core.decoding import PathSearch
from lmkit._core.text import words_in
from lmkit.restoring.candidates import Candidates
from lmkit.restoring.changes import Changes
from lmkit.restoring.gaps import BREAK, LONG_LINE, Gap, Place, gap_after, gap_choices
from lmkit.restoring.lattice import Choice, Slots, tokens_of
from lmkit.restoring.letters import ADDRESS, LONG_RUN, capitalised, is_fixed, key_of, whole_spans
from lmkit.restoring.settings import Settings
from lmkit.restoring.words import Words
from lmkit.text.normalizers import split_at_signs
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import BOS, lexicon_of

_BEAM = 16
_MARGIN = 4.0  # in log10
_LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)
_NOTHING = -1  # in place of a slot or a text
_CAPITAL_STARTS = 0.8  # If so many of the model's sentences start with a capital, all do.

# A piece of a word, and whether it may change. An empty piece is a place for a space, which the model
# either sees there anyway, or may put in.
_Piece = tuple[str, bool]


def _at(values: "array[int]", indices: Array) -> Array:
    return np.asarray(values)[indices]


def _starts_with_capitals(words: Words) -> bool:
    first = words.model.distribution(np.array([BOS], np.uint32))[words.ids]
    small = np.fromiter((form[:1].islower() for form in words.forms), bool)
    return bool(first[small].sum() < 1 - _CAPITAL_STARTS)


class WordTable:
    """The slots of the words that have been met. It serves one thread, and never changes a result."""

    def __init__(self, words: Words, settings: Settings, marks: list[str]) -> None:
        self._words = words
        self._settings = settings
        self._candidates = Candidates(words, settings)
        self._chars = words.vocabulary.tokenizer.chars
        self._capitalises = settings.case and not self._chars and _starts_with_capitals(words)
        self._search = PathSearch(words.model.scorer, _BEAM, _MARGIN)
        self._slots = Slots()
        self._slot_of: dict[_Piece, int] = {}
        self._lengths = array("i")  # by slot: of the typed bytes
        self._is_word = array("b")  # by slot: whether it has letters or digits
        self._texts: list[bytes] = []
        self._text_numbers = array("i")  # by choice: what is written, as an index into _texts
        self._first_text_numbers = array("i")  # the same, for the first word of a sentence
        self._is_break = array("b")  # by choice
        self._typed = lexicon_of([], growing=True)
        self._word_starts = array("q", [0])  # by typed word: where its slots start in _word_slots
        self._word_slots = array("i")  # the last of each word stands for its gap
        self._gaps = np.array(
            [[self._gap_slot(gap_choices(words, marks, gap, place)) for place in Place] for gap in Gap],
            np.int32,
        )

    @property
    def size(self) -> int:
        return len(self._is_break) + len(self._word_slots)

    def _text_number(self, text: str, typed: str) -> int:
        if text == typed:
            return _NOTHING
        self._texts.append(encode_sentence(text))
        return len(self._texts) - 1

    def _add_slot(self, typed: str, choices: list[Choice], capitalises: bool = False) -> int:
        self._lengths.append(len(encode_sentence(typed)))
        self._is_word.append(typed[:1].isalnum() or typed[1:2].isalnum())
        for text, tokens, _ in choices:
            number = self._text_number(text, typed)
            self._text_numbers.append(number)
            if capitalises and text.islower():
                number = self._text_number(capitalised(text), typed)
            self._first_text_numbers.append(number)
            self._is_break.append(tokens[-2:] == BREAK)
        return self._slots.add(choices)

    def _gap_slot(self, choices: list[Choice]) -> int:
        return _NOTHING if choices == [Choice("", ())] else self._add_slot("", choices)

    def _word_pieces(self, word: str) -> list[_Piece]:
        if self._settings.map and self._candidates.mapped(word):
            return [(word, True)]
        if word.isalpha():
            return [(word, True)]
        may_change = not is_fixed(word)
        if key_of(word, self._words.accents) in self._words.by_key or ADDRESS.search(word):
            return [(word, may_change)]
        pieces = split_at_signs(word)
        if may_change or not self._settings.map:
            return [(piece, may_change) for piece in pieces]
        is_alone = sum(piece.isalnum() for piece in pieces) == 1  # such as a number before a comma
        return [(piece, is_alone and piece in self._settings.map) for piece in pieces]

    def _letter_pieces(self, word: str) -> list[_Piece]:
        """Return the pieces for a character model."""
        if self._settings.spaces:
            return self._unspaced_pieces(word)
        letters: list[_Piece] = []
        for piece, may_change in self._word_pieces(word):
            if letters and self._words.splits_signs:
                letters.append(("", False))
            is_mapped = may_change and self._candidates.mapped(piece)
            letters += [(letter, may_change) for letter in ([piece] if is_mapped else _LETTER.findall(piece))]
        return letters

    def _unspaced_pieces(self, word: str) -> list[_Piece]:
        """Return a word's letters for a character model, with the places where a space may go."""
        spans = whole_spans(word, len(word) > LONG_RUN)
        fixed = {place for span in spans for place in range(*span)}
        glued = {0, *(place for start, stop in spans for place in range(start + 1, stop))}
        letters: list[_Piece] = []
        for letter in _LETTER.finditer(word):
            if letter.start() not in glued and (letter[0][0].isalnum() or self._words.splits_signs):
                letters.append(("", letter[0][0].isalnum()))
            letters.append((letter[0], letter.start() not in fixed))
        return letters

    def _learn(self, new_words: list[str]) -> None:
        vocabulary = self._words.vocabulary
        cut = list(map(self._letter_pieces if self._chars else self._word_pieces, new_words))
        new = dict.fromkeys(piece for pieces in cut for piece in pieces if piece not in self._slot_of)
        free = [text for text, may_change in new if text and may_change]
        for text, choices in zip(free, self._candidates.of(free), strict=True):
            self._slot_of[text, True] = self._add_slot(text, choices, self._capitalises)
        fixed = [text for text, may_change in new if text and not may_change]
        for text, tokens in zip(fixed, tokens_of(vocabulary, fixed), strict=True):
            self._slot_of[text, False] = self._add_slot(text, [Choice(text, tokens)])
        space = (vocabulary.index(" "),)
        if ("", False) in new:
            self._slot_of["", False] = self._add_slot("", [Choice("", space)])
        if ("", True) in new:
            self._slot_of["", True] = self._add_slot("", [Choice("", ()), Choice(" ", space)])
        for word, pieces in zip(new_words, cut, strict=True):
            self._word_slots.extend(map(self._slot_of.__getitem__, pieces))
            self._word_slots.append(gap_after(word))
            self._word_starts.append(len(self._word_slots))

    def _row(self, text: bytes, is_prose: bool) -> tuple[Array, Nodes, Nodes]:
        """Return a text's slots, the offset of each, and the ends of the lines among them."""
        ids, offsets = words_in(text, self._typed)
        new_ids = range(len(self._word_starts) - 1, len(self._typed))
        if new_ids:
            self._learn([self._typed.word(i).decode("utf-8", "surrogateescape") for i in new_ids])
        line_feeds = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        line_ends = np.searchsorted(offsets, np.append(line_feeds, len(text)))
        line_sizes = np.diff(line_ends, prepend=0)
        places = np.repeat(
            np.where(is_prose | (line_sizes > LONG_LINE), Place.IN_PROSE, Place.IN_SENTENCE), line_sizes
        )
        places[line_ends[line_sizes > 0] - 1] = Place.AT_END

        firsts = _at(self._word_starts, ids)
        sizes = _at(self._word_starts, ids + 1) - firsts
        bounds = np.append(0, np.cumsum(sizes))
        row = _at(self._word_slots, np.repeat(firsts - bounds[:-1], sizes) + np.arange(bounds[-1]))
        gaps = bounds[1:] - 1
        row[gaps] = self._gaps[row[gaps], places]

        is_slot = row != _NOTHING
        lengths = np.where(is_slot, _at(self._lengths, row), 0)
        before = np.cumsum(lengths) - lengths
        slot_offsets = before + np.repeat(offsets - before[bounds[:-1]], sizes)
        ends = np.append(0, np.cumsum(is_slot))[bounds[line_ends]]
        return row[is_slot], slot_offsets[is_slot], ends

    def _first_words(self, row: Array, chosen: Array, ends: Nodes) -> Nodes:
        """Return the places in a row at which the first word of a sentence stands."""
        starts = np.concatenate([[0], ends, np.flatnonzero(_at(self._is_break, chosen))])
        places = np.flatnonzero(_at(self._is_word, row))
        following = np.searchsorted(places, starts)
        return places[following[following < len(places)]]

    def changes(self, text: bytes, is_prose: bool) -> Changes:
        row, offsets, ends = self._row(text, is_prose)
        chosen = self._slots.best(self._search, row, ends)
        numbers = _at(self._text_numbers, chosen)
        if self._capitalises:
            firsts = self._first_words(row, chosen, ends)
            numbers[firsts] = _at(self._first_text_numbers, chosen[firsts])
        changed = np.flatnonzero(numbers != _NOTHING)
        starts = offsets[changed]
        texts = list(map(self._texts.__getitem__, numbers[changed].tolist()))
        return Changes(starts, starts + _at(self._lengths, row[changed]), texts)
