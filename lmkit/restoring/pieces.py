"""Cut what stands between two spaces into the pieces that are restored one by one."""

import re
from enum import IntEnum
from typing import NamedTuple

from lmkit.restoring.candidates import Candidates
from lmkit.restoring.letters import ADDRESS, LONG_RUN, is_fixed, key_of, whole_spans
from lmkit.restoring.settings import Settings
from lmkit.restoring.words import Words
from lmkit.text.normalizers import split_at_signs

_LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)
_OPENING = "\"'([\u201c\u2018\u00ab"
_CLOSING = "\"')]\u201d\u2019\u00bb,.;:!?"


class Role(IntEnum):
    FREE = 0  # It may change.
    FIXED = 1
    MAPPED = 2  # It becomes one of its candidates in the map.
    SPACE = 3  # It is empty, but a character model sees a space.
    GAP = 4  # It is empty, and may become a space.


class Piece(NamedTuple):
    text: str
    role: Role


class Cutter:
    def __init__(self, words: Words, settings: Settings, candidates: Candidates) -> None:
        self._words = words
        self._settings = settings
        self._candidates = candidates

    def _mapped(self, word: str) -> list[Piece]:
        """Return the pieces of a word of the map, which may stand between quotes or before a mark."""
        if self._candidates.mapped(word):
            return [Piece(word, Role.MAPPED)]
        bare = word.lstrip(_OPENING).rstrip(_CLOSING)
        if not bare or not self._candidates.mapped(bare):
            return []
        before, _, after = word.partition(bare)
        return [*_fixed(before), Piece(bare, Role.MAPPED), *_fixed(after)]

    def _of_words(self, word: str) -> list[Piece]:
        if word.isalpha():
            return [Piece(word, Role.FREE)]
        role = Role.FIXED if is_fixed(word) else Role.FREE
        is_whole = key_of(word, self._words.accents) in self._words.by_key or ADDRESS.search(word)
        return [Piece(text, role) for text in ([word] if is_whole else split_at_signs(word))]

    def _of_letters(self, pieces: list[Piece]) -> list[Piece]:
        letters: list[Piece] = []
        for text, role in pieces:
            if letters and self._words.splits_signs:
                letters.append(Piece("", Role.SPACE))
            letters += [
                Piece(one, role) for one in ([text] if role is Role.MAPPED else _LETTER.findall(text))
            ]
        return letters

    def _of_unspaced_letters(self, word: str) -> list[Piece]:
        spans = whole_spans(word, len(word) > LONG_RUN)
        fixed = {place for span in spans for place in range(*span)}
        glued = {0, *(place for start, stop in spans for place in range(start + 1, stop))}
        letters = []
        for letter in _LETTER.finditer(word):
            if letter.start() not in glued and letter[0][0].isalnum():
                letters.append(Piece("", Role.GAP))
            elif letter.start() not in glued and self._words.splits_signs:
                letters.append(Piece("", Role.SPACE))
            letters.append(Piece(letter[0], Role.FIXED if letter.start() in fixed else Role.FREE))
        return letters

    def pieces(self, word: str) -> list[Piece]:
        """The pieces are words and signs, or for a character model letters. Together they spell the word."""
        mapped = self._mapped(word) if self._settings.map else []
        if not self._words.vocabulary.tokenizer.chars:
            return mapped or self._of_words(word)
        if self._settings.spaces and not mapped:
            return self._of_unspaced_letters(word)
        return self._of_letters(mapped or self._of_words(word))


def _fixed(signs: str) -> list[Piece]:
    return [Piece(sign, Role.FIXED) for sign in signs]
