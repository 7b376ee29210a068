cdef enum:
    MAX_LAYERS = 4
    SEEN_WORDS = 2  # how many of the latest words a gate sees


# The network that weighs a gated mixture's terms; gate.pxi describes it.
cdef class Gate:
    cdef int n_layers
    cdef int64_t widths[MAX_LAYERS + 1]  # of the features, and of each layer's output
    cdef int64_t widest
    cdef const float* layers[MAX_LAYERS]
    cdef const float[:, :, ::1] vectors
    cdef const uint32_t[::1] rows
    cdef list _arrays

    # Weigh the terms of n tokens, given their features and SEEN_WORDS words each. `room` holds 2 n widest
    # floats. Return where in it the weights lie, in rows of widths[n_layers].
    cdef float* run(self, const float* features, const word_t* words, int64_t n, float* room) noexcept nogil
