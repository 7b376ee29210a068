"""What the samplers know of each order before they start. All chains share it."""

from dataclasses import dataclass, replace

import numpy as np

from lmkit._core.arrays import Array, Ids
from lmkit._core.samplers import MAX_CUSTOMERS
from lmkit.counting.counts import NgramCounts
from lmkit.errors import DataError
from lmkit.estimators.kneser_ney import formula_discounts
from lmkit.ngrams.columns import sum_at
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS


@dataclass(frozen=True)
class Layout:
    context: Ids  # of each n-gram
    suffix: Ids
    n_contexts: int
    tokens: Ids  # the counts of the n-grams whose customers are tokens, not tables of the order above
    first: int  # the first of those n-grams
    first_discount: float  # where the sampler starts


def _outside_customers(counts: NgramCounts, k: int) -> tuple[int, Array]:
    """Return the customers that no table of the order above sends: the first n-gram, and the counts.

    Each n-gram that was cut from the order above would have had one table.
    """
    if k == counts.trie.order - 1:
        return 0, counts.predicted(k)
    span, cut = counts.trie.starting_with(BOS)[k], counts.cut(k + 1)
    if cut is None:
        return span.start, counts.predicted(k)[span]
    customers = cut.preceding.copy()
    customers[span] = counts.predicted(k)[span]
    return 0, customers


def count_tokens(counts: NgramCounts) -> int:
    """Return how many customers come from outside, or refuse if they are too many."""
    tokens = int(
        sum(_outside_customers(counts, k)[1].sum(dtype=np.float64) for k in range(counts.trie.order))
    )
    if max(tokens, *counts.trie.sizes) > MAX_CUSTOMERS:
        if counts.cuts:  # Name the tokens that the user has, if they alone are too many.
            count_tokens(replace(counts, cuts=()))
        raise DataError(
            f"there are {tokens:,} tokens, and the sampler seats at most {MAX_CUSTOMERS:,}; "
            "use less text, or train-mkn"
        )
    return tokens


def first_discount(counts: NgramCounts, k: int, work: Workspace) -> float:
    """Return Kneser-Ney's discount for levels[k], within the usual range."""
    discounts = formula_discounts(counts.adjusted(k, work), 1, work, cut=counts.cut(k))
    return 0.5 if discounts is None else min(max(float(discounts[0]), 0.5), 0.95)


def lay_out(counts: NgramCounts, k: int, work: Workspace) -> Layout:
    trie, level = counts.trie, counts.trie.levels[k]
    context = work.empty(len(level), np.uint32)
    first, tokens = _outside_customers(counts, k)
    work.each(lambda a, b: np.copyto(context[a:b], level.contexts(a, b), "unsafe"), len(level))
    suffix = trie.suffix(k, work)
    if k and len(level) and suffix.max() >= trie.sizes[k - 1]:
        raise DataError(f"the counts lack the suffixes of some {k + 1}-grams; count the text again")
    return Layout(
        context=context,
        suffix=suffix.astype(np.uint32, copy=False),
        n_contexts=len(level.first_child) - 1,
        tokens=tokens.astype(np.uint32, copy=False),
        first=first,
        first_discount=first_discount(counts, k, work),
    )


def customers_of(layouts: list[Layout], tables: list[Array], k: int) -> Array:
    """Return the customers of each n-gram of levels[k], given the tables of every order."""
    layout = layouts[k]
    if k + 1 == len(layouts):
        return layout.tokens
    customers = sum_at(layouts[k + 1].suffix, tables[k + 1], len(layout.context))
    customers[layout.first : layout.first + len(layout.tokens)] += layout.tokens
    return customers
