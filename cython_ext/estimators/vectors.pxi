"""The vectors of a low-rank model on their way to the file.

Slice s has the vectors bounds[s] to bounds[s + 1]. A vector is stored as floats, or as codes of four bits
in which q stands for q^2. Until all its parts are known, a coded one is held as the upper halves of floats.
"""

ctypedef fused staged_t:
    uint16_t
    float

ctypedef fused stored_t:
    uint8_t
    float

cdef enum:
    LARGEST_CODE = 15


def place(const float[:, :] factor, const double[::1] totals, const int64_t[::1] bounds,
          const float[:, ::1] scales, staged_t[:, ::1] out, Py_ssize_t offset):
    """Set out[x, offset + z] to factor[x, z] scales[s, z] / totals[x]. A row of `factor` is contiguous."""
    cdef Py_ssize_t s, x, z, rank = factor.shape[1]
    cdef const float* source
    cdef const float* scale
    cdef staged_t* target
    cdef float share, value
    cdef uint32_t bits
    with nogil:
        for s in range(bounds.shape[0] - 1):
            for x in range(bounds[s], bounds[s + 1]):
                source, scale, target, share = &factor[x, 0], &scales[s, 0], &out[x, offset], 1 / totals[x]
                for z in range(rank):
                    value = source[z] * share * scale[z]
                    if staged_t is float:
                        target[z] = value
                    else:
                        memcpy(&bits, &value, 4)
                        target[z] = (bits + 0x8000) >> 16


cdef inline float widen(uint32_t half) noexcept nogil:
    cdef float value
    half <<= 16
    memcpy(&value, &half, 4)
    return value


cdef inline uint8_t code(uint16_t half, float scale) noexcept nogil:
    return <int32_t>(sqrtf(widen(half) * scale) + <float>0.5)


def encode(const uint16_t[:, ::1] staged, uint8_t[:, ::1] out, double[::1] weights):
    """Give each vector's largest number the largest code, and multiply its weight by what code 1 is worth."""
    cdef Py_ssize_t x, i, n = out.shape[1]
    cdef const uint16_t* source
    cdef uint8_t* target
    cdef uint16_t peak
    cdef float scale
    with nogil:
        for x in range(out.shape[0]):
            source, target, peak = &staged[x, 0], &out[x, 0], 0x1000  # which is 2.5e-29
            for i in range(2 * n):
                peak = max(peak, source[i])
            scale = LARGEST_CODE * LARGEST_CODE / widen(peak)
            weights[x] /= scale
            for i in range(n):
                target[i] = code(source[2 * i], scale) | code(source[2 * i + 1], scale) << 4


def add_up(const stored_t[:, ::1] vectors, const double[::1] weights, const int64_t[::1] bounds,
           double[:, ::1] sums):
    """Add each slice's vectors, times their weights, to sums[s]. Codes' low halves come before the high."""
    cdef Py_ssize_t s, x, i, n = vectors.shape[1]
    cdef const stored_t* source
    cdef double* total
    cdef double weight
    with nogil:
        for s in range(bounds.shape[0] - 1):
            for x in range(bounds[s], bounds[s + 1]):
                source, total, weight = &vectors[x, 0], &sums[s, 0], weights[x]
                if stored_t is float:
                    for i in range(n):
                        total[i] += weight * source[i]
                else:
                    for i in range(n):
                        total[i] += weight * ((source[i] & 15) * (source[i] & 15))
                    for i in range(n):
                        total[n + i] += weight * ((source[i] >> 4) * (source[i] >> 4))


def dots(const stored_t[:, ::1] vectors, const int64_t[::1] bounds, const double[:, ::1] sums,
         double[::1] out):
    """Set out[x] to the dot product of vector x with sums[s], which is laid out as add_up leaves it."""
    cdef Py_ssize_t s, x, i, j, n = vectors.shape[1]
    cdef const stored_t* source
    cdef const double* total
    cdef double parts[4]
    with nogil:
        for s in range(bounds.shape[0] - 1):
            for x in range(bounds[s], bounds[s + 1]):
                source, total, parts = &vectors[x, 0], &sums[s, 0], [0, 0, 0, 0]
                for i in range(0, n, 4):
                    for j in range(4):
                        if stored_t is float:
                            parts[j] += total[i + j] * source[i + j]
                        else:
                            parts[j] += (total[i + j] * ((source[i + j] & 15) * (source[i + j] & 15))
                                         + total[n + i + j] * ((source[i + j] >> 4) * (source[i + j] >> 4)))
                out[x] = (parts[0] + parts[1]) + (parts[2] + parts[3])
