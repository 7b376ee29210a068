"""Damage tokenised sentences in the ways that `lmkit restore` undoes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from random import Random

from lmkit.runtime.defaults import DEFAULT_MARKS

_TYPING_ERRORS = 0.1  # of the words of three letters or more
_RARE_LETTER = 1e-4  # A rarer one is on no key.
_WORD = re.compile(r"(?<!\S)[^\W\d_]{3,}(?!\S)")


def _without_accents(lines: list[str]) -> list[str]:
    return [re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", line)) for line in lines]


def _without_marks(lines: list[str]) -> list[str]:
    marks = set(DEFAULT_MARKS)
    return [" ".join(token for token in line.split() if token not in marks) for line in lines]


def _mistyped(lines: list[str]) -> list[str]:
    """A typing error drops, adds or replaces a letter, or swaps two. New letters are those of the text."""
    random = Random(0)
    counts = Counter(filter(str.islower, "".join(lines) + "x"))
    alphabet = sorted(letter for letter, count in counts.items() if count > _RARE_LETTER * counts.total())

    def typed(word: re.Match[str]) -> str:
        letters = list(word[0])
        if random.random() < _TYPING_ERRORS:
            place = random.randrange(len(letters) - 1)
            first, second = letters[place : place + 2]
            other = random.choice(alphabet)
            slips = ([second], [other, first, second], [other, second], [second, first])
            letters[place : place + 2] = random.choice(slips)
        return "".join(letters)

    return [_WORD.sub(typed, line) for line in lines]


# By the option of `restore` that undoes each.
DAMAGES: dict[str, Callable[[list[str]], list[str]]] = {
    "case": lambda lines: [line.lower() for line in lines],
    "accents": _without_accents,
    "punctuation": _without_marks,
    "spelling": _mistyped,
    "spaces": lambda lines: ["".join(line.split()) for line in lines],
}
