from lmkit._core.types cimport word_t


cdef enum:
    TOPICS = 64

# The topics of a gated mixture; lmkit/models/gated/topics.py has the equations. Stored models rely on the
# constants here.
cdef struct Topics:
    const float* lifts   # TOPICS for each word
    const float* priors  # p(t)
    word_t first_word    # More frequent words say nothing of the topic.


cdef inline float dot(const float* a, const float* b, int n) noexcept nogil:
    """A dot product in a fixed order that compilers vectorise."""
    cdef float sums[8]
    cdef int i, j
    for j in range(8):
        sums[j] = 0
    for i in range(n // 8):
        for j in range(8):
            sums[j] += a[8 * i + j] * b[8 * i + j]
    for i in range(n - n % 8, n):
        sums[0] += a[i] * b[i]
    return ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]))


cdef inline const float* row_of(const float* table, size_t row) noexcept nogil:
    return table + row * TOPICS


cdef inline void take_word(const Topics* topics, word_t word, float* recent) noexcept nogil:
    """Fade the recent words' lifts, and add those of one more."""
    cdef const float* lifts = row_of(topics.lifts, word)
    cdef int t
    if word >= topics.first_word:
        for t in range(TOPICS):
            recent[t] = <float>0.95 * recent[t] + lifts[t]


cdef inline float weigh_topics(const Topics* topics, const float* recent, float* weights) noexcept nogil:
    """Write each topic's weight, and return their sum, which is at least 1."""
    cdef float roots[TOPICS]
    cdef float scaled[TOPICS]
    cdef int t
    for t in range(TOPICS):
        roots[t] = recent[t] + 1
        scaled[t] = roots[t] * topics.priors[t]
        weights[t] = scaled[t] * roots[t]
    return dot(scaled, roots, TOPICS)
