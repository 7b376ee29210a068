"""Add the prefixes and suffixes that a pruned ARPA file leaves out, without changing any score."""

import numpy as np

from lmkit._core.arrays import Floats, Ids
from lmkit.models.backoff import BackoffModel
from lmkit.ngrams.rows import rows_at, trie_of_rows
from lmkit.ngrams.trie import Trie
from lmkit.ngrams.union import unite
from lmkit.runtime.workspace import Workspace

_LN_10 = np.log([10.0])  # an array, so that every NumPy computes with it in double precision


def _missing_suffixes(trie: Trie, k: int, work: Workspace) -> Ids:
    """Return the rows of the n-grams that levels[k + 1] needs in levels[k], perhaps with some it has."""
    if k == 0 or k + 1 == trie.order:
        return np.zeros((k + 1, 0), np.uint32)
    return rows_at(trie, k + 1, np.flatnonzero(trie.suffix(k + 1, work, complete=False) >= trie.sizes[k]))[1:]


def completed(
    model: BackoffModel, orphans: list[tuple[Ids, Floats]], work: Workspace, interpolate: bool = False
) -> BackoffModel:
    """Return a model that has every n-gram's prefix and suffix.

    `orphans` has, for each order, the n-grams that the trie could not hold for want of their prefix:
    their rows, and two rows with their log probabilities and back-offs. An n-gram that is added gets the
    probability that backing off gave it, and a back-off weight of one.

    With `interpolate` the given values are only a(hw) in p(w|h) = a(hw) + backoff(h) p(w|h').
    """
    wanted = [
        np.hstack([rows, _missing_suffixes(model.trie, k, work)]) for k, (rows, _) in enumerate(orphans)
    ]
    if not interpolate and not any(rows.size for rows in wanted):
        return model
    words = model.trie.levels[0].word
    extra, places = trie_of_rows(wanted, len(words))
    trie, (old, new) = unite([(model.trie, words), (extra, words)], len(words), work)
    log_probs, log_backoffs = model.log_probs[:1], model.log_backoffs[:1]
    listed = [np.ones(len(words), bool)]
    for k, (_, values) in enumerate(orphans[1:], 1):
        adopted = new[k][places[k][: values.shape[1]]]
        lower = work.gather(log_probs[-1], trie.suffix(k, work))
        column = np.minimum(log_backoffs[-1][trie.levels[k].contexts()] + lower, 0)
        listed.append(np.zeros(len(column), bool))
        for nodes, given in ((old[k], model.log_probs[k]), (adopted, values[0])):
            if interpolate:
                given = np.minimum(np.logaddexp(_LN_10 * given, _LN_10 * column[nodes]) / _LN_10, 0)
            column[nodes] = given
            listed[k][nodes] = True
        log_probs.append(column)
        if k < trie.order - 1:
            log_backoffs.append(np.zeros(len(column), np.float32))
            log_backoffs[k][old[k]], log_backoffs[k][adopted] = model.log_backoffs[k], values[1]
    result = BackoffModel(model.vocabulary, trie, log_probs, log_backoffs, model.training)
    result.listed = listed
    return result
