"""A model with its words spelt otherwise, as -tolower needs. Words that become the same are merged.

A merged context is a mixture of those that it stands for, each weighted by its probability:

    p'(w|h) = sum P(g) p(v|g) / sum P(g)        over the g and v that are now spelt h and w
"""

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Ids
from lmkit.cli.compat.srilm.listing import Listing, context_probs, probs_of, summing_to_one
from lmkit.cli.compat.srilm.words import Words
from lmkit.models.backoff import BackoffModel
from lmkit.models.zeros import LOG_ZERO
from lmkit.ngrams.columns import sum_at
from lmkit.ngrams.union import unite
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, UNK, lexicon_of
from lmkit.text.vocabulary import Vocabulary, growing_lexicon

_LEAST_WEIGHT = 1e-200  # A context of probability zero keeps its distribution if no other joins it.


def respelt(listing: Listing, words: Words, work: Workspace) -> Listing:
    """If no two listed words become one, every value stays as it was."""
    model, old, lexicon = listing.model, listing.model.vocabulary, growing_lexicon()
    spellings = words.spelt(b"\n".join(map(old.lexicon.word, range(len(old))))).split(b"\n")
    new_ids = lexicon.translate(lexicon_of(spellings), UNK)
    vocabulary = Vocabulary(lexicon.select(np.arange(len(lexicon), dtype=np.uint32)), old.tokenizer)
    trie, (nodes,) = unite([(model.trie, new_ids)], len(vocabulary), work)
    listed = [np.zeros(size, bool) for size in trie.sizes]
    for mask, own, places in zip(listed, listing.listed, nodes, strict=True):
        mask[places[own]] = True
    events = words.events(vocabulary)
    events[UNK] |= (model.log_probs[0][new_ids == UNK] > LOG_ZERO).any()

    def moved(k: int, column: Floats, absent: float) -> Floats:
        result = np.full(trie.sizes[k], absent, np.float32)
        chosen = slice(None) if k else listing.listed[0]
        result[nodes[k][chosen]] = column[chosen]
        return result

    if np.count_nonzero(listed[0]) == np.count_nonzero(listing.listed[0]):
        log_probs = [moved(k, column, LOG_ZERO) for k, column in enumerate(model.log_probs)]
        log_backoffs = [moved(k, column, 0) for k, column in enumerate(model.log_backoffs)]
        return Listing(BackoffModel(vocabulary, trie, log_probs, log_backoffs, {}), listed, events)

    weights = [np.ones(1), *(np.maximum(joints, _LEAST_WEIGHT) for joints in context_probs(model, work))]
    contexts: list[Ids] = [np.zeros(1, np.uint32), *nodes]

    def order_probs(k: int, _: Doubles) -> Doubles:
        totals = sum_at(contexts[k], weights[k], len(trie.levels[k].first_child) - 1)
        shares = (weights[k] / totals[contexts[k]])[model.trie.levels[k].contexts()]
        probs = shares * probs_of(model.log_probs[k], work) * (model.trie.levels[k].word != BOS)
        return sum_at(nodes[k], probs, trie.sizes[k])

    return summing_to_one(vocabulary, trie, listed, events, order_probs, work)
