"""The steps of fitting a gate that NumPy is slow at."""


def sums_by_row(const float[:, ::1] values, const uint32_t[:, ::1] rows, Py_ssize_t n_rows):
    """Return out[j, r], the sum of the values[i] for which rows[i, j] is r. All rows are below n_rows."""
    result = np.zeros((rows.shape[1], n_rows, values.shape[1]), np.float32)
    cdef float[:, :, ::1] out = result
    cdef Py_ssize_t i, j, k
    cdef float* target
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(rows.shape[1]):
                target = &out[j, rows[i, j], 0]
                for k in range(values.shape[1]):
                    target[k] += values[i, k]
    return result


def adam_step(float[::1] values, const float[::1] gradient, float[:, ::1] moments, float rate, float decay):
    """Take a step of Adam with weight decay. `moments` holds the running means of g and of g^2."""
    cdef float* means = &moments[0, 0]
    cdef float* squares = &moments[1, 0]
    cdef float fast = 0.1, slow = 0.01, least = 1e-12
    cdef Py_ssize_t i
    with nogil:
        for i in range(values.shape[0]):
            # `least` also keeps the means of a value without a gradient from becoming subnormal, and slow.
            means[i] += fast * (gradient[i] + least - means[i])
            squares[i] += slow * (gradient[i] * gradient[i] + least - squares[i])
            values[i] -= rate * (means[i] / (sqrtf(squares[i]) + slow) + decay * values[i])
