"""Give any trained model an open vocabulary; lmkit/models/spelling.py has the equations."""

import numpy as np

from lmkit._core.lexicon import Lexicon
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Sentences
from lmkit.counting.collect import Counting, collect
from lmkit.counting.counts import NgramCounts
from lmkit.estimators.base import Job
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.models.base import Predictor
from lmkit.models.spelling import BYTE_TOKENS, SpellingModel, spelt
from lmkit.runtime.messages import silenced
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS, MARKS, UNK, lexicon_of
from lmkit.text.tokenizer import Characters
from lmkit.text.vocabulary import VocabularyLimits, growing_lexicon

_ORDER = 6  # of the model of bytes
_LEAST_WORDS = 1000  # With fewer rare words than this, all words teach spelling.


def _rare_words(counts: NgramCounts, kept: int) -> Lexicon:
    """Return the words that are most like new ones: those left out of the model, and those seen once."""
    words, vocabulary = growing_lexicon(), counts.vocabulary.lexicon
    if counts.left_out is not None:
        words.translate(counts.left_out, UNK)
    rare = counts.columns[0] <= 1
    rare[kept:] = True
    if len(words) + np.count_nonzero(rare) < _LEAST_WORDS:
        rare[:] = True
    words.translate(vocabulary.select(np.flatnonzero(rare).astype(np.uint32)), UNK)
    return words


def model_of_bytes(words: Lexicon, order: int, forgets: bool, work: Workspace) -> Predictor:
    """Train on each distinct word once, as a sentence of its bytes.

    If it `forgets`, it keeps no sequence of bytes that occurs only once, and so learns no word by heart.
    """
    code_points = np.array(list(map(ord, BYTE_TOKENS)), np.uint32)
    text = spelt(words, np.arange(min(len(MARKS), len(words) - 1), len(words), dtype=np.uint32), code_points)[
        0
    ]
    text[text == EOS] = ord("\n")
    lines = text[text != BOS].tobytes().decode("utf-32-le").split()
    limits = VocabularyLimits(lexicon_of(token.encode() for token in BYTE_TOKENS))
    with silenced():  # Few different bytes give no valid discounts, and the user can do nothing about that.
        how = Counting(order, Reader(tokenizer=Characters()), limits)
        counts, _ = collect([Sentences(lines)], how, work)
        model = ModifiedKneserNey(prune=[0, 1] if forgets else []).estimate(Job(counts, None, None, 0, work))
    model.training.update(method="mkn", words=len(lines))
    model.release_indexes()
    return model


def _novelty(counts: NgramCounts) -> float:
    """Return the share of new words by Good and Turing, less what the count of <unk> already gives them."""
    unigrams = counts.predicted(0)
    once = int(np.count_nonzero(unigrams[len(MARKS) :] == 1))
    return (max(once - int(unigrams[UNK]), 0) + 1) / (int(unigrams.sum(dtype=np.uint64)) + 2)


def with_spelling(model: Predictor, counts: NgramCounts, work: Workspace) -> SpellingModel:
    words, novelty = _rare_words(counts, len(model.vocabulary)), _novelty(counts)
    training = {**model.training, "spell": True}
    has_cut = len(model.vocabulary) < len(counts.vocabulary) or bool(counts.left_out)
    return SpellingModel(model, model_of_bytes(words, _ORDER, has_cut, work), novelty, training)
