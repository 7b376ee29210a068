"""The gate of a gated mixture: a small network from the features of a context to positive weights.

A layer is a matrix whose last row is its bias. The first layer also adds a vector for each of the latest
words; `rows` says which, and row 0 is for a place that has no word. Hidden layers end in max(x, 0), and the
last one in 10^x, with x clipped so that no term is ever shut out.
"""

cdef float LIMIT = 6

columns = COLUMNS
seen_words = SEEN_WORDS


def product(const float[:, :] left, const float[:, ::1] right):
    """Return left @ right, with the same bits on every machine. The width is a multiple of `columns`."""
    if left.shape[1] != right.shape[0] or right.shape[1] % COLUMNS:
        raise ValueError("the matrices do not fit")
    result = np.zeros((left.shape[0], right.shape[1]), np.float32)
    cdef float[:, ::1] out = result
    cdef Product task = Product(&left[0, 0], &right[0, 0], &out[0, 0], left.shape[0], left.shape[1],
                                right.shape[1], left.strides[0] // 4, left.strides[1] // 4)
    with nogil:
        add_product(&task)
    return result


cdef void to_weights(float* logs, int64_t n) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        logs[i] = min(max(logs[i], -LIMIT), LIMIT)
    exp10_of(logs, logs, n)


def weights_of(logs):
    """Return the weights that a last layer's output stands for."""
    result = np.array(logs, np.float32, order="C")
    cdef float[:, ::1] out = result
    to_weights(&out[0, 0], out.shape[0] * out.shape[1])
    return result


cdef class Gate:
    def __init__(self, layers, const float[:, :, ::1] vectors not None, rows):
        cdef const float[:, ::1] layer
        self._arrays = list(layers)
        self.vectors = vectors
        self.rows = rows
        if not 0 < len(layers) <= MAX_LAYERS:
            raise ValueError("the gate has too few or too many layers")
        self.widths[0] = len(layers[0]) - 1
        for k, layer in enumerate(self._arrays):
            if layer.shape[0] != self.widths[k] + 1 or layer.shape[1] % COLUMNS or not layer.size:
                raise ValueError("the gate's layers do not fit together")
            self.layers[k] = &layer[0, 0]
            self.widths[k + 1] = layer.shape[1]
            self.widest = max(self.widest, layer.shape[1])
        if vectors.shape[0] != SEEN_WORDS or not vectors.shape[1] or vectors.shape[2] != self.widths[1]:
            raise ValueError("the gate's word vectors do not fit its layers")
        self.n_layers = len(layers)

    cdef float* run(self, const float* features, const word_t* words, int64_t n, float* room) noexcept nogil:
        cdef float* out = room
        cdef const float* vector
        cdef Product task
        cdef int64_t i, j, k, row, width, inner
        for k in range(self.n_layers):
            inner = self.widths[k]
            width = self.widths[k + 1]
            out = room + k % 2 * n * self.widest
            for i in range(n):
                memcpy(out + i * width, self.layers[k] + inner * width, width * sizeof(float))
            for i in range(0 if k else n * SEEN_WORDS):
                row = self.rows[words[i]] if words[i] < self.rows.shape[0] else 0
                vector = &self.vectors[i % SEEN_WORDS, min(row, self.vectors.shape[1] - 1), 0]
                for j in range(width):
                    out[i // SEEN_WORDS * width + j] += vector[j]
            task = Product(features, self.layers[k], out, n, inner, width, inner, 1)
            add_product(&task)
            if k + 1 < self.n_layers:
                for i in range(n * width):
                    out[i] = max(out[i], <float>0)
            else:
                to_weights(out, n * width)
            features = out
        return out
