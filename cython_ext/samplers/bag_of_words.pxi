"""Gibbs sampling of topics without n-grams (Griffiths and Steyvers 2004), as a warm start."""


def sweep(Documents documents not None, const word_t[::1] ids, int32_t[:, ::1] counts, int32_t[::1] totals,
          float smoothing, float total_smoothing, uint64_t[::1] state, Py_ssize_t start, Py_ssize_t stop):
    """Draw anew the topics of the tokens from `start` to `stop`, but for those that have none.

    counts[word, topic] and totals[topic] follow. p(w|k) = (counts + smoothing) / (totals + total_smoothing)
    """
    cdef float[:, ::1] scratch = np.zeros((2, documents.width), np.float32)
    cdef float* factors = &scratch[0, 0]  # all of a topic's weight that does not depend on the word
    cdef float* weights = &scratch[1, 0]
    cdef int32_t* row
    cdef uint64_t random = state[0]
    cdef Py_ssize_t i, end
    cdef int k, step, topic, width = documents.width
    with nogil:
        while start < stop:
            end = min(stop, documents.turn_to(start, &random))
            for k in range(documents.n_topics):
                factors[k] = (documents.counts[k] + documents.prior[k]) / (totals[k] + total_smoothing)
            for i in range(start, end):
                topic = documents.topics[i]
                if topic == NO_TOPIC:
                    continue
                row = &counts[ids[min(i + 6, stop - 1)], 0]
                for k in range((width + 15) // 16):
                    prefetch(row + 16 * k)
                row = &counts[ids[i], 0]
                for step in range(-1, 2, 2):
                    if step > 0:
                        for k in range(width):
                            weights[k] = (row[k] + smoothing) * factors[k]
                        topic = documents.topics[i] = draw_topic(weights, width, topic, &random)
                    row[topic] += step
                    totals[topic] += step
                    documents.counts[topic] += step
                    factors[topic] = ((documents.counts[topic] + documents.prior[topic])
                                      / (totals[topic] + total_smoothing))
            start = end
        if stop == documents.size:
            documents.turn_to(stop, &random)
    state[0] = random


cdef inline double log_rising(double start, int32_t n) noexcept nogil:
    return lgamma(start + n) - lgamma(start)


def add_merge_gains(const int32_t[:, ::1] counts, const double[::1] prior, bint priors_add,
                    double[:, ::1] gains):
    """Add to gains[a, b] + gains[b, a] what merging topics a and b adds to the rows' log probability.

    A row has the Dirichlet-multinomial terms prod_k Gamma(prior[k] + n_k) / Gamma(prior[k]). The merged
    topic's prior is the sum of the two, or else all priors are equal and it has that too.
    """
    cdef Py_ssize_t i, a, b
    cdef const int32_t* n
    cdef double alone
    with nogil:
        for i in range(counts.shape[0]):
            n = &counts[i, 0]
            for a in range(prior.shape[0]):
                if not n[a]:
                    continue
                alone = log_rising(prior[a], n[a])
                for b in range(prior.shape[0]):
                    if n[b] or priors_add:
                        gains[a, b] -= alone
                        if a < b or not n[b]:
                            gains[a, b] += log_rising(prior[a] + priors_add * prior[b], n[a] + n[b])
