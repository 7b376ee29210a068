"""Slots of alternatives, and the most probable path through a row of them."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from lmkit._core.arrays import Array, Nodes
from lmkit._core.decoding import Alternatives, PathSearch
from lmkit.errors import UsageError
from lmkit.models.base import Predictor
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.limits import MAX_BEAM
from lmkit.text.sentences import encode_sentence, is_list
from lmkit.text.special import BOS, EOS, NO_WORD, UNK
from lmkit.text.vocabulary import Vocabulary

Tokens = tuple[int, ...]


class Choice(NamedTuple):
    text: str
    tokens: Tokens  # what the model sees of it
    score: float = 0.0  # a log10 that is added to the model's


class Slots:
    """A growing table of slots. Slots and choices are numbered in the order in which they were added."""

    def __init__(self) -> None:
        self._first_choices = array("i", [0])
        self._first_tokens = array("i", [0])
        self._tokens = array("I")
        self._scores = array("d")

    def add(self, choices: Iterable[Choice]) -> int:
        """Return the number of a new slot. Of choices that tie, the first is taken."""
        for _, tokens, score in choices:
            self._tokens.extend(tokens)
            self._first_tokens.append(len(self._tokens))
            self._scores.append(score)
        self._first_choices.append(len(self._scores))
        return len(self._first_choices) - 2

    def best(self, search: PathSearch, row: Array, ends: Nodes) -> Array:
        """Return the choice for each slot of a row, in which sentences end at `ends`."""
        lattice = Alternatives(row, self._first_choices, self._first_tokens, self._tokens, self._scores)
        return search.best_paths(lattice, ends)[1]


def tokens_of(vocabulary: Vocabulary, texts: Sequence[str]) -> list[Tokens]:
    """Return the model's tokens for each of some short texts."""
    lines = b"".join(encode_sentence(text).replace(b"\n", b" ") + b"\n" for text in texts)
    prepared = vocabulary.tokenizer.prepare(lines) if lines else b""
    ids, ends, *_ = vocabulary.splitter.split(prepared, keep_empty=True)
    is_word = (ids != BOS) & (ids != EOS) & (ids != NO_WORD)
    words = tuple(ids[is_word].tolist())
    bounds = np.append(0, np.cumsum(is_word))[np.append(0, ends)].tolist()
    return [words[start:stop] for start, stop in pairwise(bounds)]


def log_weights(alternatives: Any, place: str) -> dict[str, float]:
    """Take a word, a list of words, or a dict of their probabilities. Leave out what is impossible."""
    if isinstance(alternatives, str):
        alternatives = [alternatives]
    if not isinstance(alternatives, Mapping):
        if not is_list(alternatives):
            raise UsageError(f"{place}: give a list of words or a dict, not {alternatives!r:.60}")
        alternatives = list(alternatives)
    for word in alternatives:
        if not isinstance(word, str):
            raise UsageError(f"{place}: an alternative is a string, not {word!r:.60}")
    if isinstance(alternatives, list):
        alternatives = dict.fromkeys(alternatives, 1.0)
    for word, prob in alternatives.items():
        check_number(f"{place}: the probability of {word!r}", prob, 0)
    if not any(alternatives.values()):
        raise UsageError(f"{place}: there is no alternative with a probability above 0; give one")
    return {word: math.log10(prob) for word, prob in alternatives.items() if prob}


def _tokens_in_place(vocabulary: Vocabulary, rows: list[dict[str, float]]) -> list[Tokens]:
    """Return the tokens of all alternatives, with those of the space before each where that has any."""
    texts, tokenizer = list(chain(*rows)), vocabulary.tokenizer
    if tokenizer.chars and tokenizer.are_tokens([encode_sentence(text) for text in texts if text]):
        return [(vocabulary.index(text),) if text else () for text in texts]
    n_first = len(rows[0])
    dummy, *later = tokens_of(vocabulary, ["a", *(f"a {text}".rstrip() for text in texts[n_first:])])
    return tokens_of(vocabulary, texts[:n_first]) + [tokens[len(dummy) :] for tokens in later]


def best_path(model: Predictor, candidates: Any, beam: int) -> list[str]:
    check_integer("beam", beam, 1, MAX_BEAM)
    if not is_list(candidates):
        raise UsageError(
            f"best_path takes a list with the alternatives at each position, not {candidates!r:.60}"
        )
    rows = [log_weights(row, f"position {number}") for number, row in enumerate(candidates)]
    if not rows:
        return []
    vocabulary, slots = model.vocabulary, Slots()
    tokens = iter(_tokens_in_place(vocabulary, rows))

    def choice(text: str, score: float) -> Choice:
        own = next(tokens)
        if UNK in own:
            spellings = vocabulary.spellings_in(vocabulary.prepare_sentence(text))
            score += own.count(UNK) * model.log_unknown_share + sum(spellings)
        return Choice(text, own, score)

    row = np.array([slots.add(map(choice, row, row.values())) for row in rows], np.int32)
    chosen = slots.best(PathSearch(model.scorer, beam, math.inf), row, np.array([len(row)]))
    texts = list(chain(*rows))
    return [texts[number] for number in chosen.tolist()]
