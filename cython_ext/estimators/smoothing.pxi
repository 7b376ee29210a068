"""Discounting of one order's counts, a range of contexts at a time.

`first_child` is a slice of that column; the other arrays hold just those contexts or their children.
discounts[c] is what a count of c gives up, and the last entry serves all higher counts.
"""


def discount(const index_t[::1] first_child, const count_t[::1] counts, const uint8_t[::1] keep,
             const double[::1] discounts, double escape, double fixed_extra, bint interpolate,
             double least_unseen, floating[::1] probs, float[::1] weights, const double[::1] cut,
             double mean_cut):
    """Turn `probs` from p(w|h') into p(w|h), and set each context's back-off weight.

    The lower order gets what the discounts free, and `escape` extra counts for each different word of the
    context. Without `escape` it gets `fixed_extra`; if that is negative, it gets one extra count where it
    would have nothing. An n-gram that is not in `keep` gives up its whole count; None keeps all. A context
    whose unseen words have less than `least_unseen` of the lower order's mass is interpolated, whatever
    `interpolate` says. `cut` is None, or has each context's occurrences in n-grams that the counts lack,
    `mean_cut` to an n-gram; the lower order gets those too.
    """
    cdef Py_ssize_t context, i, start, stop, base = first_child[0]
    cdef count_t top = discounts.shape[0] - 1
    cdef bint pruning = keep is not None, is_cut = cut is not None
    cdef double total, freed, share, gamma, unseen, lower_weight, own, extra, missing, n_words
    with nogil:
        for context in range(first_child.shape[0] - 1):
            start, stop = first_child[context] - base, first_child[context + 1] - base
            total = freed = missing = cut[context] if is_cut else 0
            for i in range(start, stop):
                total += counts[i]
                freed += counts[i] if pruning and not keep[i] else discounts[min(counts[i], top)]
            if total == 0:
                weights[context] = 1
                continue
            if escape or freed == 0 or fixed_extra >= 0:
                n_words = missing / mean_cut
                for i in range(start, stop):
                    n_words += counts[i] != 0
                extra = escape * n_words if escape else 1 if fixed_extra < 0 else fixed_extra
                total += extra
                freed += extra
            share = 1 / total
            gamma = lower_weight = freed * share
            if not interpolate:
                unseen = 1
                for i in range(start, stop):
                    if counts[i] and (not pruning or keep[i]):
                        unseen -= probs[i]
                if unseen >= least_unseen:
                    gamma, lower_weight = gamma / unseen, 0
            for i in range(start, stop):
                own = (counts[i] - discounts[min(counts[i], top)]) * share
                probs[i] = min(own + (lower_weight if counts[i] else gamma) * probs[i], 1)
            weights[context] = gamma


def normalise(const index_t[::1] first_child, const float[::1] lower, float[::1] probs, float[::1] weights):
    """Set the back-off weights with which each context sums to one, given its words' p(w|h') in `lower`.

    Where the words leave no mass, here or in the order below, they are scaled to fit instead.
    """
    cdef Py_ssize_t context, i, start, stop, base = first_child[0]
    cdef double seen, left, unseen, rounding = 1e-6
    with nogil:
        for context in range(first_child.shape[0] - 1):
            start, stop = first_child[context] - base, first_child[context + 1] - base
            seen, unseen = 0, 1
            for i in range(start, stop):
                seen += probs[i]
                unseen -= lower[i]
            left = 1 - seen
            if left < rounding or unseen < rounding:
                unseen = max(unseen, rounding)
                left = min(max(left, rounding), unseen)
                for i in range(start, stop):
                    probs[i] = probs[i] / seen * (1 - left) if seen > 0 else (1 - left) / (stop - start)
            weights[context] = left / unseen


def describe_contexts(const index_t[::1] first_child, const count_t[::1] counts, const uint8_t[::1] keep,
                      const int64_t[::1] contexts, double[:, ::1] out):
    """Add up the children of the given contexts, over whole columns.

    out[j] gains: the total count, the count that is not kept, and the number of kept n-grams that take
    each discount.
    """
    cdef Py_ssize_t i, j
    cdef count_t top = out.shape[1] - 2
    cdef bint pruning = keep is not None
    with nogil:
        for j in range(contexts.shape[0]):
            for i in range(first_child[contexts[j]], <Py_ssize_t>first_child[contexts[j] + 1]):
                out[j, 0] += counts[i]
                if pruning and not keep[i]:
                    out[j, 1] += counts[i]
                elif counts[i]:
                    out[j, 1 + min(counts[i], top)] += 1
