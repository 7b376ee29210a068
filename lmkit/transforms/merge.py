"""Linear mixtures, as one back-off model.

Every n-gram of any model gets exactly sum_i weight_i p_i(w|h), and the back-off weights make up the rest.
A model gives nothing to a word that it does not know, and reads it as <unk> in a context.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmkit._core.arrays import Floats, Ids
from lmkit.models.backoff import BackoffModel, from_log10
from lmkit.models.mixture import part_ids
from lmkit.models.normalise import normalised_model
from lmkit.ngrams.trie import Trie
from lmkit.ngrams.union import follow, unite
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import NO_WORD, UNK
from lmkit.text.vocabulary import Vocabulary, growing_lexicon


def united_vocabulary(vocabularies: Sequence[Vocabulary]) -> Vocabulary:
    """Return the first one's words, followed by those that each of the others adds."""
    lexicon, tokenizer = growing_lexicon(), vocabularies[0].tokenizer
    for vocabulary in vocabularies:
        lexicon.translate(vocabulary.lexicon, UNK)
    if lexicon.find(encode_sentence(tokenizer.unk)) > UNK:  # To another model, that spelling is a word.
        tokenizer = replace(tokenizer, unk="<unk>")
    return Vocabulary(lexicon.select(np.arange(len(lexicon), dtype=np.uint32)), tokenizer)


class _Component:
    """One model's view of the mixture's n-grams, an order at a time."""

    def __init__(self, model: BackoffModel, weight: float, vocabulary: Vocabulary) -> None:
        self._model = model
        self._words, predicted = part_ids(model, vocabulary)
        self._shares = weight * predicted
        self._nodes = self._words  # the model's index of each n-gram of the current order, or NO_WORD
        self._log_probs = model.log_probs[0][self._words]

    def advance(self, trie: Trie, k: int, work: Workspace) -> None:
        model, level, contexts = self._model, trie.levels[k], self._nodes
        self._log_probs = log_probs = work.gather(self._log_probs, trie.suffix(k, work))
        if k >= model.trie.order:
            return
        self._nodes = nodes = follow(level, k, contexts, self._words, model.trie, work)

        def task(start: int, stop: int) -> None:
            part, context, node = (
                log_probs[start:stop],
                contexts[level.contexts(start, stop)],
                nodes[start:stop],
            )
            has_context, has_node = np.flatnonzero(context != NO_WORD), np.flatnonzero(node != NO_WORD)
            part[has_context] += model.log_backoffs[k - 1][context[has_context]]
            part[has_node] = model.log_probs[k][node[has_node]]

        work.each(task, len(level))

    def add_to(self, probs: Floats, words: Ids, work: Workspace) -> None:
        def task(start: int, stop: int) -> None:
            own = from_log10(np.fmin(self._log_probs[start:stop], 0))
            probs[start:stop] += self._shares[words[start:stop]] * own

        work.each(task, len(probs))


def mixed_probs(
    models: Sequence[BackoffModel],
    weights: Sequence[float],
    trie: Trie,
    vocabulary: Vocabulary,
    work: Workspace,
) -> list[Floats]:
    """Return the mixture's probability of each n-gram of any trie."""
    probs = [work.zeros(size, np.float32) for size in trie.sizes]
    with progress("mixing", len(models) * sum(trie.sizes), "n-gram") as bar:
        for model, weight in zip(models, weights, strict=True):
            component = _Component(model, weight, vocabulary)
            for k, level in enumerate(trie.levels):
                if k:
                    component.advance(trie, k, work)
                component.add_to(probs[k], level.word, work)
                bar.advance(len(level))
    return probs


def united_ngrams(
    models: Sequence[BackoffModel], vocabulary: Vocabulary, work: Workspace
) -> tuple[Trie, list[list[Ids]]]:
    """Return the trie of all the models' n-grams, and each model's indices in it by order."""
    tries = [(model.trie, vocabulary.lexicon.translate(model.vocabulary.lexicon, UNK)) for model in models]
    return unite(tries, len(vocabulary), work)


def mixed(
    models: Sequence[BackoffModel],
    weights: Sequence[float],
    vocabulary: Vocabulary,
    training: dict[str, Any],
    work: Workspace,
) -> BackoffModel:
    trie = united_ngrams(models, vocabulary, work)[0]
    probs = mixed_probs(models, weights, trie, vocabulary, work)
    return normalised_model(vocabulary, trie, probs, training, work)
