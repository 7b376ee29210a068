"""Restore the words of a text, and the punctuation between them.

Each different word between spaces is looked at once. It is cut into pieces, such as a word and its comma,
and each piece is a slot of choices. A text is then a row of slots, which is all that the search sees.
"""

from array import array
from itertools import chain

import numpy as np

from lmkit._core.arrays import Array, Nodes
from lmkit._core.decoding import PathSearch
from lmkit._core.text import words_in
from lmkit.restoring.candidates import Candidates
from lmkit.restoring.changes import Changes
from lmkit.restoring.gaps import BREAK, LONG_LINE, SHORT_LINE, Gap, Place, gap_after, gap_choices
from lmkit.restoring.lattice import Choice, Slots, tokens_of
from lmkit.restoring.letters import capitalised
from lmkit.restoring.pieces import Cutter, Piece, Role
from lmkit.restoring.settings import Settings
from lmkit.restoring.words import Words
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import BOS, UNK, lexicon_of

_BEAM = 16
_MARGIN = 3.0  # in log10
_NOTHING = -1  # in place of a slot or a text
_CAPITAL_STARTS = 0.8  # If so many of the model's sentences start with a capital, all do.


def _at(values: "array[int]", indices: Array) -> Array:
    return np.asarray(values)[indices]


def _starts_with_capitals(words: Words) -> bool:
    """Judge by the words that sentences did start with, and not by what smoothing has given to all."""
    first = words.model.distribution(np.array([BOS], np.uint32))[words.ids]
    smoothed = np.median(first / np.maximum(words.probs, 1e-30)) * words.probs
    seen = np.maximum(first - smoothed, 0)
    small = np.fromiter((form[:1].islower() for form in words.forms), bool)
    return bool(seen[small].sum() < (1 - _CAPITAL_STARTS) * seen.sum())


class WordTable:
    """The slots of the words that have been met. It serves one thread, and never changes a result."""

    def __init__(self, words: Words, settings: Settings, marks: list[str]) -> None:
        self._words = words
        self._settings = settings
        self._candidates = Candidates(words, settings)
        self._cutter = Cutter(words, settings, self._candidates)
        self._capitalises = (
            settings.case and not words.vocabulary.tokenizer.chars and _starts_with_capitals(words)
        )
        self._search = PathSearch(words.model.scorer, _BEAM, _MARGIN)
        self._slots = Slots()
        self._slot_of: dict[Piece, int] = {}
        self._lengths = array("i")  # by slot: of the typed bytes
        self._is_word = array("b")  # by slot: whether it has letters or digits
        self._has_small = array("b")  # by slot: whether it has small letters
        self._unshouted = array("i")  # by slot: what stands for it in a line of capitals
        self._texts: list[bytes] = []
        self._text_numbers = array("i")  # by choice: what is written, as an index into _texts
        self._first_text_numbers = array("i")  # the same, for the first word of a sentence
        self._is_break = array("b")  # by choice
        self._typed = lexicon_of([], growing=True)
        self._word_starts = array("q", [0])  # by typed word: where its slots start in _word_slots
        self._word_slots = array("i")  # the last of each word stands for its gap
        self._gaps = np.array(
            [
                [self._gap_slot(gap_choices(words, marks, settings.case, gap, place)) for place in Place]
                for gap in Gap
            ],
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
        self._has_small.append(typed != typed.upper())
        self._unshouted.append(len(self._unshouted))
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

    def _add_free(self, typed: str, choices: list[Choice]) -> int:
        slot = self._add_slot(typed, choices, self._capitalises)
        if self._settings.case and choices[0].tokens == (UNK,) and typed.isupper():
            lowered = choices[0]._replace(text=typed.lower())
            self._unshouted[slot] = self._add_slot(typed, [lowered, *choices[1:]], self._capitalises)
        return slot

    def _add_pieces(self, pieces: list[Piece]) -> None:
        vocabulary, slot_of = self._words.vocabulary, self._slot_of
        by_role: dict[Role, list[Piece]] = {role: [] for role in Role}
        for piece in pieces:
            by_role[piece.role].append(piece)
        free, fixed = ([piece.text for piece in by_role[role]] for role in (Role.FREE, Role.FIXED))
        for piece, choices in zip(by_role[Role.FREE], self._candidates.of(free), strict=True):
            slot_of[piece] = self._add_free(piece.text, choices)
        for piece, tokens in zip(by_role[Role.FIXED], tokens_of(vocabulary, fixed), strict=True):
            slot_of[piece] = self._add_slot(piece.text, [Choice(piece.text, tokens)])
        for piece in by_role[Role.MAPPED]:
            choices = self._candidates.of_mapped(piece.text)
            slot_of[piece] = self._add_slot(piece.text, choices, self._capitalises)
        space = (vocabulary.index(" "),)
        for piece in by_role[Role.SPACE]:
            slot_of[piece] = self._add_slot("", [Choice("", space)])
        for piece in by_role[Role.GAP]:
            slot_of[piece] = self._add_slot("", [Choice("", ()), Choice(" ", space)])

    def _learn(self, new_words: list[str]) -> None:
        cut = list(map(self._cutter.pieces, new_words))
        self._add_pieces([piece for piece in dict.fromkeys(chain(*cut)) if piece not in self._slot_of])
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
        last_places = np.where(line_sizes > SHORT_LINE, Place.AT_END, Place.AFTER_FEW_WORDS)
        places[line_ends[line_sizes > 0] - 1] = last_places[line_sizes > 0]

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

    def _without_shouting(self, row: Array, ends: Nodes) -> Array:
        """In a line that is all capitals, those of an unknown word say nothing, so it loses them."""
        n_small = np.diff(np.append(0, np.cumsum(_at(self._has_small, row)))[ends], prepend=0)
        return np.where(np.repeat(n_small == 0, np.diff(ends, prepend=0)), _at(self._unshouted, row), row)

    def changes(self, text: bytes, is_prose: bool) -> Changes:
        row, offsets, ends = self._row(text, is_prose)
        if self._settings.case:
            row = self._without_shouting(row, ends)
        chosen = self._slots.best(self._search, row, ends)
        numbers = _at(self._text_numbers, chosen)
        if self._capitalises:
            firsts = self._first_words(row, chosen, ends)
            numbers[firsts] = _at(self._first_text_numbers, chosen[firsts])
        changed = np.flatnonzero(numbers != _NOTHING)
        starts = offsets[changed]
        texts = list(map(self._texts.__getitem__, numbers[changed].tolist()))
        return Changes(starts, starts + _at(self._lengths, row[changed]), texts)
