"""Non-negative factorisation of sparse matrices under generalised KL divergence.

Several matrices lie along the diagonal of one: matrix s has the rows bounds[s] to bounds[s + 1].
"""

cdef extern from "factors.h" nogil:
    enum:
        LANES
        MAX_RANK

    ctypedef struct Update:
        const int64_t* starts
        const uint32_t* columns
        const float* values
        const float* own
        const float* other
        const float* scale
        const float* prior
        float* out
        float* sums
        int64_t blocks
        int64_t entries

    void update_rows(const Update* update, int64_t first, int64_t last)

lanes = LANES
max_rank = MAX_RANK


def randomise(float[:, ::1] factor, int rank, uint64_t seed):
    """Fill the first `rank` columns with numbers between 0 and 1, and the rest with 0."""
    cdef Py_ssize_t row, z
    with nogil:
        for row in range(factor.shape[0]):
            for z in range(rank):
                factor[row, z] = <float>(<int64_t>(random_bits(&seed) >> 41) + 1) / (1 << 23)
            for z in range(rank, factor.shape[1]):
                factor[row, z] = 0


def update(const int64_t[::1] starts, const uint32_t[::1] columns, const float[::1] values,
           const int64_t[::1] bounds, const float[:, ::1] own, const float[:, ::1] other,
           const float[:, ::1] scales, const float[::1] prior, float[:, ::1] out, float[:, ::1] sums):
    """Share each value out among the components, and set `out`, which may be `own`, to the rows' shares.

    Matrix s is approximated by sum_z own[x, z] scales[s, z] other[w, z]. `prior` is added to each row of
    `out`, and those rows are added to sums[s]. The factors' width is a multiple of `lanes`.
    """
    cdef Update u = Update(&starts[0], &columns[0], &values[0], &own[0, 0], &other[0, 0], NULL, &prior[0],
                           &out[0, 0], NULL, own.shape[1] // LANES, columns.shape[0])
    cdef Py_ssize_t s
    if own.shape[1] % LANES or own.shape[1] > MAX_RANK:
        raise ValueError("the factors have the wrong width")
    with nogil:
        for s in range(bounds.shape[0] - 1):
            u.scale, u.sums = &scales[s, 0], &sums[s, 0]
            update_rows(&u, bounds[s], bounds[s + 1])
