"""A large back-off model with a teacher's probabilities, from which smaller ones are chosen.

It grows an order at a time, and asks only the teacher's scorer. It has every n-gram that the teacher has
seen. Of the others, an n-gram hw with probability p, to which backing off would give b, gains

    P(h) (p ln(p / b) - p + b)

which is its term in the generalised KL divergence. There are too many to try them all, so those are tried
that backing off expects most often. A frequent one is taken without a gain, since longer ones may need it.
"""

import numpy as np

from lmkit._core.arrays import Floats, Ids, Nodes
from lmkit._core.estimators import Proposer
from lmkit._core.scorers import Scorer, require_sense
from lmkit.errors import DataError
from lmkit.ngrams.trie import Level, Trie, level_of, unigram_level
from lmkit.ngrams.union import MAX_NGRAMS
from lmkit.runtime.memory import require_memory
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.text.special import BOS, EOS, UNK
from lmkit.transforms.marginals import UNKNOWN_SHARE

# Each limit is divided by the number of n-grams that are wanted. They were chosen on validation text.
_LEAST_TRIED = 0.04  # P(h) b
_LEAST_GAIN = 0.01
_LEAST_JOINT = 0.5  # P(h) p
_TASKS = 256  # for each order
_LEAST_CONTEXTS = 64  # in a task
CANDIDATE_BYTES = 60  # for each candidate, at the peak of the pruning that follows
_TINY = 1e-30


def _by_prob(level: Level, probs: Floats, work: Workspace) -> Ids:
    """Return each context's children, most probable first."""
    out = work.empty(len(level), np.uint32)

    def task(span: tuple[int, int]) -> None:
        start, stop = (int(level.first_child[context]) for context in span)
        keys = level.contexts(start, stop) << 32 | ~probs[start:stop].view(np.uint32)
        out[start:stop] = start + np.argsort(keys, kind="stable")

    work.map(task, level.spans(work.grain, work))
    return out


class _Growth:
    def __init__(self, teacher: Scorer, seen: Trie, size: float, work: Workspace) -> None:
        self.teacher, self.seen, self.work = teacher, seen, work
        self.limits = [limit / size for limit in (_LEAST_TRIED, _LEAST_GAIN, _LEAST_JOINT)]
        unigrams = teacher.distribution(np.zeros(teacher.state_size, np.int64))
        require_sense(unigrams.sum())
        self.levels = [unigram_level(teacher.n_words)]
        self.probs: list[Floats] = [np.clip(unigrams, _TINY, 1).astype(np.float32)]
        # For the longest n-grams so far: P(h) by the chain rule, and the index in `seen` or -1.
        self.mass = self.probs[0].copy()
        self.mass[[BOS, EOS]] = max(self.mass[EOS], 0.05), 0
        self.mass[UNK] = max(self.mass[UNK], UNKNOWN_SHARE)
        self.seen_nodes: Nodes = np.arange(teacher.n_words)

    def add_order(self) -> None:
        k, lower, work = len(self.levels), Trie(list(self.levels)), self.work
        last, view, seen = lower.levels[-1], lower.view, self.seen.view
        by_prob, shorter = (
            _by_prob(last, self.probs[-1], work),
            work.converted(lower.suffix(k - 1, work), np.uint32),
        )
        if k >= self.seen.order:
            self.seen_nodes[:] = -1

        def task(span: tuple[int, int]) -> tuple[Ids, Ids, Floats]:
            proposer = Proposer(self.teacher, seen, view, self.probs[-1], by_prob, *self.limits)
            s = slice(*span)
            contexts, suffixes, probs = proposer.propose(
                lower.rows(k - 1, *span), shorter[s], self.seen_nodes[s], self.mass[s]
            )
            order = np.argsort(contexts.astype(np.int64) << 32 | suffixes)
            return contexts[order] + np.uint32(span[0]), suffixes[order], probs[order]

        parts, count = [(np.zeros(0, np.uint32), np.zeros(0, np.uint32), np.zeros(0, np.float32))], 0
        spans = ranges(len(last), min(max(len(last) // _TASKS, _LEAST_CONTEXTS), work.grain // 8))
        with progress(f"choosing {k + 1}-grams", len(last), "context") as bar:
            for (start, stop), part in zip(spans, work.stream(task, spans), strict=True):
                parts.append(part)
                count += len(part[0])
                if count > MAX_NGRAMS:
                    raise DataError(f"an order would pass {MAX_NGRAMS:,} n-grams; give a smaller size")
                require_memory(
                    CANDIDATE_BYTES * (count + sum(lower.sizes)), "distilling", "give a smaller size"
                )
                bar.advance(stop - start)
        contexts, suffixes, probs = map(np.concatenate, zip(*parts, strict=True))
        del parts
        level = level_of(contexts, last.word[suffixes], len(last))
        level.suffix = suffixes
        self.levels.append(level)
        self.probs.append(probs)
        self.mass = self.mass[contexts] * probs * (level.word != EOS)
        self.seen_nodes = self.seen_nodes[contexts]
        if k < self.seen.order:
            self.seen_nodes = seen.find(k, self.seen_nodes, level.word)


def candidates(
    teacher: Scorer, seen: Trie, order: int, size: float, work: Workspace
) -> tuple[Trie, list[Floats]]:
    """Return the n-grams that a model of about `size` might have, each with the teacher's p(w|h)."""
    growth = _Growth(teacher, seen, size, work)
    for _ in range(order - 1):
        growth.add_order()
    return Trie(growth.levels), growth.probs
