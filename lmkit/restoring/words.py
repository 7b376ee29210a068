"""A model's words as restoring needs them: by their keys, in a tree, and with a price for unknown ones."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids
from lmkit._core.decoding import SpellingTree
from lmkit.estimators.spelling import model_of_bytes
from lmkit.models.base import Predictor
from lmkit.models.spelling import Speller
from lmkit.restoring.lattice import tokens_of
from lmkit.restoring.letters import ADDRESS, Shape, is_spelt, key_of, shape_of
from lmkit.runtime.workspace import Workspace
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import MARKS, UNK, lexicon_of
from lmkit.text.vocabulary import Vocabulary

_SPELLER_ORDER = 6
_SPELLER_WORDS = 50_000  # A larger vocabulary gives a sample.
_LEAST_LOG_PROB = -1000.0  # as in the search
_ASCII_SHARE = 0.98
_GLUED_SHARE = 0.05  # of the words end in a comma or a point, if the text was not split at its punctuation


class Words:
    """The words of a model. An entry is a place in `forms`, which lists them with the likeliest first."""

    def __init__(self, model: Predictor, vocabulary: Vocabulary, accents: bool) -> None:
        self.model = model
        self.vocabulary = vocabulary
        self.accents = accents
        unigrams = np.nan_to_num(model.distribution(np.zeros(0, np.uint32)))
        self._unk_prob = float(unigrams[UNK])
        self.ids: Ids = (len(MARKS) + np.argsort(-unigrams[len(MARKS) :], kind="stable")).astype(np.uint32)
        self.probs: Doubles = unigrams[self.ids]
        self.tokens: list[int] = self.ids.tolist()
        self.forms = [
            word.decode("utf-8", "surrogateescape") for word in map(vocabulary.lexicon.word, self.tokens)
        ]
        self.keys = [key_of(form, accents) for form in self.forms]
        self.by_key: dict[str, list[int]] = defaultdict(list)
        for entry, key in enumerate(self.keys):
            self.by_key[key].append(entry)

    @cached_property
    def has_case(self) -> bool:
        """Whether the model has both capitals and small letters, outside tags such as <UNK>."""
        return all(
            any(form != recase(form) and not ADDRESS.search(form) for form in self.forms)
            for recase in (str.lower, str.upper)
        )

    @cached_property
    def has_accents(self) -> bool:
        return any(not form.isascii() and key_of(form, True) != key_of(form, False) for form in self.forms)

    @cached_property
    def is_mostly_ascii(self) -> bool:
        return sum(map(str.isascii, self.keys)) > _ASCII_SHARE * len(self.keys)

    @cached_property
    def splits_signs(self) -> bool:
        """Whether the normaliser sets punctuation apart."""
        glued, apart = tokens_of(self.vocabulary, ["a,", "a ,"])
        return len(glued) > 1 and glued == apart

    @cached_property
    def has_glued_signs(self) -> bool:
        """Whether the model takes a word with its punctuation for one word."""
        glued = sum(form[-1:] in ",.?" and form[-2:-1].isalpha() and len(form) > 3 for form in self.forms)
        return glued > _GLUED_SHARE * len(self.forms)

    @cached_property
    def is_tokenised(self) -> bool:
        """Whether the model's text had spaces around its punctuation, so that restored text needs them."""
        if self.splits_signs or self.has_glued_signs or self.vocabulary.tokenizer.chars:
            return False
        return any(mark in self.by_key for mark in ",.?")

    @cached_property
    def shapes(self) -> Array:
        shapes = map(shape_of, self.forms) if self.has_case else [Shape.LOWER] * len(self.forms)
        return np.fromiter(shapes, np.uint8)

    @cached_property
    def tree(self) -> SpellingTree:
        """The tree of the keys. Of those that are equal, it gives the last entry first."""
        return SpellingTree(
            list(map(encode_sentence, self.keys)), self.ids, np.zeros(len(self.ids), np.float32)
        )

    @cached_property
    def key_log_probs(self) -> Floats:
        """For each entry, the log10 probability of all forms of its key; -inf unless that is a plain word."""
        firsts = np.array([self.by_key[key][0] for key in self.keys], np.int64)
        probs = np.bincount(firsts, self.probs, len(firsts))[firsts]
        probs[~np.fromiter(map(is_spelt, self.keys), bool)] = 0
        with np.errstate(divide="ignore"):
            return np.log10(probs).astype(np.float32)

    @cached_property
    def speller(self) -> Speller:
        """A model of how the keys are spelt."""
        keys = list(self.by_key)[:: 1 + len(self.by_key) // _SPELLER_WORDS]
        words = lexicon_of([*MARKS, *map(encode_sentence, keys)])
        return Speller(model_of_bytes(words, _SPELLER_ORDER, False, Workspace(1)))

    @cached_property
    def unknown_score(self) -> float:
        """What a new word scores beside <unk> and its spelling.

        Where the model has backed off to single words, new ones are about as frequent as the rarer half of
        the known ones together. This score turns <unk>'s probability into that, however the model got it.
        """
        novelty = max(self.probs[len(self.probs) // 2 :].sum(), self._unk_prob, 1e-9)
        log_unk = float(self.model.score(np.array([UNK], np.uint32))[0][0])
        return math.log10(novelty) - (log_unk if log_unk > _LEAST_LOG_PROB else _LEAST_LOG_PROB)

    def prepare_spelling(self) -> None:
        """Build the tree and the speller now, so that the threads do not each build their own."""
        _ = self.tree, self.speller.byte_ids

    def new_word_scores(self, keys: list[str]) -> list[float]:
        """Return what each word scores beside <unk>, if the model does not know it."""
        if not keys:
            return []
        words = lexicon_of(map(encode_sentence, keys))
        return (self.unknown_score + self.speller(words, np.arange(len(keys), dtype=np.uint32))).tolist()
