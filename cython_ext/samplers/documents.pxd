# The topics of a training text's tokens, and each document's counts of them.


cdef enum:
    NO_TOPIC = 0xFFFF
    LANES = 8  # arrays over topics are padded with zeros to a multiple of this

cdef class Documents:
    cdef int n_topics
    cdef int width                  # n_topics, padded
    cdef Py_ssize_t size
    cdef uint16_t* topics           # of each token
    cdef const int64_t* starts      # of each document, and the end of the text
    cdef const float* prior         # gamma beta_k
    cdef int32_t* counts            # of the topics in the open document
    cdef int64_t* tables            # of each topic, over the documents closed in this sweep
    cdef Restaurant* restaurants    # each document as a Chinese restaurant whose dishes are topics
    cdef Py_ssize_t current
    cdef list _arrays

    # Make `counts` those of the document that holds a position, and return where that ends. A sweep
    # calls this with rising positions, from 0 to `size`.
    cdef Py_ssize_t turn_to(self, Py_ssize_t position, uint64_t* random) noexcept nogil


cdef inline int draw_topic(const float* weights, int width, int fallback, uint64_t* random) noexcept nogil:
    """Draw k in proportion to weights[k]: first one of the interleaved lanes, whose sums take vectors."""
    cdef float sums[LANES]
    cdef double x, total = 0
    cdef int j, k, row, lane = 0
    for j in range(LANES):
        sums[j] = 0
    for row in range(width // LANES):
        for j in range(LANES):
            sums[j] += weights[row * LANES + j]
    for j in range(LANES):
        total += sums[j]
    x = uniform(random) * total
    while lane < LANES - 1 and x >= sums[lane]:
        x -= sums[lane]
        lane += 1
    k = lane
    for row in range(width // LANES - 1):
        x -= weights[row * LANES + lane]
        k += LANES * (x >= 0)
    return k if weights[k] > 0 else fallback  # Rounding may leave nothing.
