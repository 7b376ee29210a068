"""A back-off model as an automaton, with how often a teacher's text takes each of its arcs.

A context h is a state. Each n-gram hw is an arc from it, and one more arc backs off to h', which is h
without its first word. Three counts, each a share of all tokens, say all that matters of the teacher:

    direct(h)   h is the longest context that the model has
    count(hw)   w comes next, and hw is the longest n-gram that the model has
    left(h)     h is reached, but lacks the next word

When an n-gram is dropped its counts pass to its suffix, so they stay exact however much is pruned.
"""

from dataclasses import dataclass, field

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Mask, Unsigned, unsigned_for
from lmkit.ngrams.columns import compress
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.ngrams.walks import Values, assign, computed, sums_at
from lmkit.runtime.workspace import Workspace, ranges

ROUNDING = 1e-7  # of a sum of probabilities
TINY = 1e-37  # keeps a divisor or a logarithm's argument above zero, even as a 32-bit float


def _unknown() -> Floats:
    return np.zeros(0, np.float32)


@dataclass
class Arcs:
    """The n-grams of one order, sorted by context and then by word. A model is a list of these."""

    n_contexts: int
    context: Unsigned  # an n-gram of the order below, as is the suffix
    suffix: Unsigned
    word: Ids
    prob: Floats
    trust: Floats | None = None  # see evidence.py
    doubt: Floats | None = None  # the part of the count that is not trusted
    count: Floats = field(default_factory=_unknown)
    direct: Floats = field(default_factory=_unknown)  # for each context
    left: Floats = field(default_factory=_unknown)  # for each context

    def __len__(self) -> int:
        return len(self.word)

    def by_context(self, values: Floats | Values, work: Workspace) -> Doubles:
        return sums_at(self.context, values, self.n_contexts, work)

    def rest(self, probs: Floats | Values, work: Workspace) -> Floats:
        """Return one minus each context's sum of probabilities. It is above zero."""
        sums = self.by_context(probs, work)
        return computed(lambda s: np.maximum(1 - sums[s], ROUNDING), self.n_contexts, work)

    def of_context(self, column: Array, span: slice) -> Array:
        """Return a column of the contexts, for a range of n-grams. This reads it in order."""
        return column.take(self.context[span])


def arcs_of(trie: Trie, probs: list[Floats], work: Workspace) -> list[Arcs]:
    """Return a model whose counts are still unknown. It takes `probs` over."""

    def order(k: int, level: Level) -> Arcs:
        n_contexts = len(level.first_child) - 1
        context = computed(
            lambda s: level.contexts(s.start, s.stop), len(level), work, unsigned_for(n_contexts)
        )
        return Arcs(n_contexts, context, trie.suffix(k, work), level.word, probs[k])

    return [order(k, level) for k, level in enumerate(trie.levels)]


def _running_sums(values: Array, dtype: type, work: Workspace) -> Unsigned:
    """Return the sum of the values before each place, and of all."""
    out = work.zeros(len(values) + 1, dtype)
    for start, stop in ranges(len(values), work.grain):
        out[start + 1 : stop + 1] = values[start:stop].cumsum(dtype=dtype) + out[start]
        work.release_if_full()
    return out


def trie_of(model: list[Arcs], work: Workspace) -> Trie:
    levels = [unigram_level(len(model[0]))]
    for arcs in model[1:]:
        first_child = _running_sums(work.tally(arcs.context, arcs.n_contexts), unsigned_for(len(arcs)), work)
        levels.append(Level(first_child, arcs.word, arcs.suffix))
    return Trie(levels)


def chances(model: list[Arcs], k: int, passed: Floats | None, work: Workspace) -> tuple[Doubles, Floats]:
    """Return how often each context of model[k] is reached, and how often each arc could be taken.

    passed(xh) is how often a longer context xh would back off if it had no words. Then

        reached(h)  = direct(h) + sum_x passed(xh)
        chances(hw) = reached(h) - sum_(x: xhw is in the model) passed(xh)
    """
    arcs = model[k]
    if passed is None:
        reached = work.converted(arcs.direct, np.float64)
        return reached, work.gather(arcs.direct, arcs.context)
    longer, reached = model[k + 1], sums_at(arcs.suffix, passed, arcs.n_contexts, work)
    assign(reached, lambda s: reached[s] + arcs.direct[s], work)
    hidden = sums_at(longer.suffix, work.gather(passed, longer.context), len(arcs), work)

    def of_arcs(s: slice) -> Doubles:
        free = arcs.of_context(reached, s)
        return np.maximum(free - hidden[s], 1e-12 * free)

    return reached, computed(of_arcs, len(arcs), work)


def _pass_down(model: list[Arcs], k: int, keep: Mask, work: Workspace) -> None:
    """Give the counts of the n-grams of model[k] that are not kept to their suffixes."""
    arcs, lower = model[k], model[k - 1]

    def add(column: Floats, indices: Unsigned, values: Floats) -> None:
        sums = sums_at(indices, values, len(column), work)
        assign(column, lambda s: column[s] + sums[s], work)

    lost = computed(lambda s: arcs.count[s] * ~keep[s], len(arcs), work)
    add(arcs.left, arcs.context, lost)
    if (doubt := arcs.doubt) is not None:
        assign(lost, lambda s: np.maximum(lost[s] - doubt[s], 0), work)
    add(lower.count, arcs.suffix, lost)
    if k + 1 < len(model):
        direct = model[k + 1].direct
        add(arcs.direct, arcs.suffix, computed(lambda s: direct[s] * ~keep[s], len(arcs), work))


def drop(model: list[Arcs], keep: list[Mask], work: Workspace) -> None:
    """Leave only the n-grams in `keep`, which starts at order 2 and has their prefixes and suffixes."""
    for k in range(len(model) - 1, 0, -1):
        _pass_down(model, k, keep[k - 1], work)
    for k, mask in enumerate(keep, 1):
        arcs = model[k]
        for name in ("context", "suffix", "word", "prob", "trust", "doubt", "count"):
            if getattr(arcs, name) is not None:
                setattr(arcs, name, compress(getattr(arcs, name), mask, work))
        if k > 1:
            contexts = keep[k - 2]
            places = _running_sums(contexts, unsigned_for(len(contexts)), work)
            arcs.n_contexts = int(places[-1])
            arcs.context, arcs.suffix = (work.gather(places, old) for old in (arcs.context, arcs.suffix))
            arcs.direct, arcs.left = (compress(old, contexts, work) for old in (arcs.direct, arcs.left))
