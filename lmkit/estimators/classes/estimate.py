"""A class model from counts and the words' classes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmkit._core.arrays import Floats, Ids
from lmkit.counting.counts import NgramCounts
from lmkit.counting.merge import merge_runs
from lmkit.counting.runs import Run, file_runs
from lmkit.counting.survey import Plan
from lmkit.estimators.base import Job
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.models.classes import ClassModel
from lmkit.ngrams.columns import sum_at
from lmkit.runtime.messages import silenced
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import MARKS, NO_WORD, lexicon_of
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import Vocabulary

_UNSEEN_COUNT = 0.5  # of a word of the vocabulary that the text lacks


def class_vocabulary(classes: Ids, names: Sequence[bytes] | None = None) -> Vocabulary:
    """Return the classes as words. Unless they are given names, they are numbered from 1."""
    numbers = [b"%d" % number for number in range(1, int(classes.max()) + 2 - len(MARKS))]
    return Vocabulary(lexicon_of([*MARKS, *(numbers if names is None else names)]), Tokenizer())


def word_frequencies(counts: NgramCounts) -> Floats:
    weights = np.maximum(counts.predicted(0), _UNSEEN_COUNT)
    return (weights / weights.sum()).astype(np.float32)


def class_counts(counts: NgramCounts, classes: Ids, vocabulary: Vocabulary, work: Workspace) -> NgramCounts:
    """Add up the counts of the n-grams whose words have the same classes."""
    dtype, order = counts.columns[0].dtype.type, counts.trie.order
    plan = Plan(vocabulary, sum_at(classes, counts.columns[0], len(vocabulary), dtype), order)
    if order == 1:
        return plan.counts(Run([], []))
    return plan.counts(merge_runs(file_runs(counts, classes, len(vocabulary), work), dtype, work))


def class_model(job: Job, classes: Ids, counts: NgramCounts, prune: Sequence[int] = ()) -> ClassModel:
    """Smooth the counts of the classes by modified Kneser-Ney."""
    valid = job.valid
    if valid is not None:
        ids = np.where(valid.ids < len(classes), classes[np.minimum(valid.ids, len(classes) - 1)], NO_WORD)
        valid = replace(valid, vocabulary=counts.vocabulary, ids=ids.astype(np.uint32))
    with silenced():  # With few classes, the lowest orders always fall back on fixed discounts.
        sequence = ModifiedKneserNey(prune=prune).estimate(Job(counts, None, valid, job.seed, job.work))
    training = {**sequence.training, "classes": len(counts.vocabulary) - len(MARKS)}
    return ClassModel(job.counts.vocabulary, sequence, classes, word_frequencies(job.counts), training)
