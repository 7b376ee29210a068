"""Any model as a back-off model of any size. Pruning and every export go through here.

The task is to choose n-grams and their values so that the result is nearest in KL divergence to the model,
its teacher, on text that the teacher generates:

1. Start from the teacher's exact back-off form, or else from a large approximate one (candidates.py,
   calibrate.py).
2. Count how often the teacher's text takes each of its arcs (marginals.py).
3. Drop n-grams in steps (shrink.py), and fit the rest to the counts (refit.py).
"""

import math
from functools import cached_property
from typing import Any, cast

from lmkit._core.arrays import Floats
from lmkit.errors import UsageError
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import SUM_TOLERANCE, Predictor
from lmkit.models.normalise import normalise, normalised_model, probabilities
from lmkit.ngrams.trie import Trie, unigram_level
from lmkit.ngrams.union import unite
from lmkit.runtime.memory import require_memory
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import UNK
from lmkit.transforms.arcs import Arcs, arcs_of, drop, trie_of
from lmkit.transforms.calibrate import calibrate
from lmkit.transforms.candidates import CANDIDATE_BYTES, candidates
from lmkit.transforms.divergence import divergence
from lmkit.transforms.entropy import by_entropy
from lmkit.transforms.evidence import weigh_evidence
from lmkit.transforms.marginals import count_arcs, settle
from lmkit.transforms.refit import refit
from lmkit.transforms.restrict import conditioned
from lmkit.transforms.shrink import shrink
from lmkit.transforms.size import Budget

# The default size, over the n-grams that the model has seen. At 1, unseen n-grams push seen ones out, and
# the result can lose to Kneser-Ney on text that quotes the training text.
_GROWTH = 2
_WIDER_SEARCHES = (1, 4, 16, 64, 256)  # for candidates, until there are enough
_LEAST_SCALE = 1 << 21  # A model of more n-grams is searched less widely for a smaller size.
_SLACK = 1.3  # One search serves sizes up to this multiple of its scale.
_LOSS_TOKENS = (100, 2000)  # The loss is estimated on a token for every hundred n-grams, within these limits.


def _without_rounding(model: BackoffModel, work: Workspace) -> BackoffModel:
    """Make a quantised model sum to one again, since no other file can say that its values are rounded.

    Unigrams are never rounded. If they sum to over one, as with a repeated </s>, the model was no
    distribution before either, and scaling it would change every score.
    """
    if probabilities(model, 0, work).sum(dtype=float) > 1 + SUM_TOLERANCE:
        return model
    return conditioned(model, work)


class _Teacher:
    def __init__(self, model: Predictor, work: Workspace) -> None:
        self.model, self.work = model.for_backoff(), work
        self.exact = cast(BackoffModel | None, self.model.to_backoff(work))
        if self.exact is not None and self.model.rounding:
            self.exact = _without_rounding(self.exact, work)

    @cached_property
    def seen(self) -> Trie:
        """The n-grams that the model or any of its parts stores."""
        vocabulary, found = self.model.vocabulary, (self.exact or self.model).seen(self.work)
        if len(found) == 1 and found[0][1] is vocabulary:
            return found[0][0]
        tries = [(trie, vocabulary.lexicon.translate(words.lexicon, UNK)) for trie, words in found]
        return (
            unite(tries, len(vocabulary), self.work)[0] if tries else Trie([unigram_level(len(vocabulary))])
        )

    @property
    def own_size(self) -> int:
        """How many n-grams it has seen. A class model stores only those of its classes."""
        return max(sum(self.seen.sizes if self.seen.order > 1 else self.model.sizes), self.seen.sizes[0])

    def size_for(self, budget: Budget) -> int:
        size, n_words = budget.of(self.own_size), len(self.model.vocabulary)
        if size < n_words:
            raise UsageError(
                f"all {n_words:,} unigrams stay, so the size cannot be {size:,}; "
                "give a larger one, or train with --max-vocab"
            )
        return size

    def _candidates(self, size: int) -> tuple[Trie, list[Floats]]:
        """The scale is the model's own size times a power of two, so near sizes choose among the same."""
        possible = float(len(self.model.vocabulary)) ** min(self.model.order, 8)
        require_memory(
            CANDIDATE_BYTES * min(size, possible), "distilling", "give a smaller size", reserve=False
        )
        size = max(size, min(self.own_size, _LEAST_SCALE))
        scale = self.own_size * 2.0 ** math.ceil(math.log2(size / (_SLACK * self.own_size)))
        for wider in _WIDER_SEARCHES:
            trie, probs = candidates(self.model.scorer, self.seen, self.model.order, scale * wider, self.work)
            if sum(trie.sizes) >= _SLACK * scale:
                break
        calibrate(self.model.scorer, trie, probs, int(2 * min(scale, sum(trie.sizes))), self.work)
        return trie, probs

    def distilled(self, size: int) -> BackoffModel:
        """Return the nearest back-off model with at most so many n-grams."""
        work, exact = self.work, self.exact
        if exact is not None and size >= sum(exact.sizes):
            return exact
        training = dict((exact or self.model).training)
        trie, probs = self._candidates(size) if exact is None else (exact.trie, _probabilities(exact, work))
        if size < sum(trie.sizes):
            arcs, backoffs = _settled(trie, probs, work)
            _count(arcs, backoffs, exact is not None, work)
            del trie, probs, backoffs
            shrink(arcs, size, work)
            trie, probs = trie_of(arcs, work), [order.prob for order in arcs]
        training.pop("valid_perplexity", None)
        result = normalised_model(self.model.vocabulary, trie, probs, training, work)
        if exact is None:
            self._report_loss(result)
        return result

    def _report_loss(self, result: BackoffModel) -> None:
        size = sum(result.sizes)
        tokens = min(max(size // 100, _LOSS_TOKENS[0]), _LOSS_TOKENS[1])
        loss = math.expm1(divergence(self.model.scorer, result.scorer, tokens, self.work))
        result.training["distillation_loss"] = round(loss, 4)
        log.warning(
            "back-off form, as in ARPA, only approximates this model: with %s n-grams, perplexity is about "
            "%.1f%% higher on text that the model generates; a larger size loses less",
            f"{size:,}",
            100 * loss,
        )


def _probabilities(model: BackoffModel, work: Workspace) -> list[Floats]:
    return [probabilities(model, k, work) for k in range(model.order)]


def _settled(trie: Trie, probs: list[Floats], work: Workspace) -> tuple[list[Arcs], list[Floats]]:
    """Return the arcs with their contexts' weights, and the back-off weights."""
    backoffs = normalise(trie, probs, work)
    arcs = arcs_of(trie, probs, work)
    settle(arcs, backoffs, work)
    return arcs, backoffs


def _count(arcs: list[Arcs], backoffs: list[Floats], with_evidence: bool, work: Workspace) -> None:
    count_arcs(arcs, backoffs, work)
    if with_evidence:
        weigh_evidence(arcs, backoffs, work)


def backoff_form(model: Predictor, work: Workspace, budget: Budget | None = None) -> BackoffModel:
    """Return the back-off model nearest to a checked model, with one warning if it has no exact form.

    `budget_of` reads a user's size.
    """
    teacher = _Teacher(model, work)
    if budget is None and teacher.exact is not None:
        return teacher.exact
    return teacher.distilled(_GROWTH * teacher.own_size if budget is None else teacher.size_for(budget))


def rounded_form(model: Predictor, work: Workspace, any_rounding: bool = False) -> tuple[BackoffModel, float]:
    """As `backoff_form`, but a model that records its rounding keeps its values. Return that rounding too.

    With `any_rounding`, so does one that does not know how much it was rounded.
    """
    model = model.for_backoff()
    keeps_values = model.rounding > 0 and (any_rounding or model.rounding < math.inf)
    if keeps_values and (exact := model.to_backoff(work)) is not None:
        return cast(BackoffModel, exact), model.rounding
    return backoff_form(model, work), 0.0


def _by_entropy(
    model: BackoffModel, threshold: float, size: int | None, refitting: bool, work: Workspace
) -> tuple[Trie, list[Floats]]:
    trie, probs = model.trie, _probabilities(model, work)
    if sum(trie.sizes) <= (size or trie.sizes[0]) or (size is None and threshold == 0):
        return trie, probs
    arcs, backoffs = _settled(trie, probs, work)
    keep = by_entropy(arcs, threshold, size, work)
    _count(arcs, backoffs, refitting, work)
    drop(arcs, keep, work)
    if refitting:
        refit(arcs, work)
    return trie_of(arcs, work), [order.prob for order in arcs]


def pruned(model: Predictor, limit: Budget | float, refitting: bool, work: Workspace) -> BackoffModel:
    """Return a back-off model that sums to one, of a size or with a threshold. See `lmkit.prune`."""
    teacher = _Teacher(model, work)
    size, threshold = (teacher.size_for(limit), 0.0) if isinstance(limit, Budget) else (None, limit)
    if size is not None and refitting and (teacher.exact is None or size < teacher.own_size):
        result = teacher.distilled(size)
    else:
        whole = teacher.distilled(max(size or 0, teacher.own_size))
        trie, probs = _by_entropy(whole, threshold, size, refitting, work)
        result = normalised_model(whole.vocabulary, trie, probs, whole.training, work)
    record: dict[str, Any] = {"prune_threshold": threshold} if size is None else {"prune_size": size}
    before = teacher.seen.sizes + [0] * (result.order - teacher.seen.order)
    result.training = {**result.training, **record, "ngrams_before_pruning": before}
    for stale in ("valid_perplexity", "ngrams_in_arpa"):
        result.training.pop(stale, None)
    return result
