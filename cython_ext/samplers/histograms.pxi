"""The probability of a tier's seating, and draws of its discount and strength.

A restaurant with c customers at t tables has the probability

    prod_(i<t) (theta + i d) / prod_(i<c) (theta + i) * prod_tables prod_(j<size) (j - d)

with i and j from 1. So histograms of c, of t and of the tables' sizes say all there is about d and theta.
"""

cdef enum:
    CUSTOMERS = 0
    TABLES = 1
    SIZES = 2
    TALLY_BATCH = 512
    DENSE = 4096  # larger values are few, and are listed
    ROUNDS = 2    # of d and theta in turn, since the two are correlated

cdef struct Histogram:
    const double* values  # those above 1; the others add nothing to the probability
    const double* times
    Py_ssize_t length


cdef double sum_rising(const Histogram* histogram, double start, double step) noexcept nogil:
    """Sum log prod_(0<i<value) (start + i step) over a histogram."""
    cdef Py_ssize_t j
    cdef double total = 0, n, ratio, first, log_step
    if step <= 1e-9 * start:
        for j in range(histogram.length):
            total += histogram.times[j] * (histogram.values[j] - 1)
        return total * log(start)
    ratio, log_step = start / step, log(step)
    first = lgamma(ratio + 1)
    for j in range(histogram.length):
        n = histogram.values[j]
        total += histogram.times[j] * ((n - 1) * log_step + (lgamma(ratio + n) - first))
    return total


cdef double log_posterior(const Histogram* h, Parameters p, bint of_discount) noexcept nogil:
    """The terms that depend on d, or on log theta, under d ~ Beta(1, 1) and theta ~ Gamma(1, 1)."""
    cdef double tables = sum_rising(h + TABLES, p.strength, p.discount)
    if of_discount:
        return tables + sum_rising(h + SIZES, -p.discount, 1)
    return tables - sum_rising(h + CUSTOMERS, p.strength, 1) - p.strength + log(p.strength)


cdef void slice_step(const Histogram* h, Parameters* p, bint of_discount, uint64_t* random) noexcept nogil:
    """Draw d, or log theta, by slice sampling with a shrinking interval (Neal 2003)."""
    cdef double height = log_posterior(h, p[0], of_discount) + log(1 - uniform(random))
    cdef double here = p.discount if of_discount else log(p.strength), x
    cdef double low = 1e-6 if of_discount else here - 4 * uniform(random)
    cdef double high = 1 - 1e-6 if of_discount else low + 4
    cdef Parameters trial = p[0]
    for _ in range(100):
        x = low + (high - low) * uniform(random)
        if of_discount:
            trial.discount = x
        else:
            trial.strength = exp(x)
        if log_posterior(h, trial, of_discount) >= height:
            p[0] = trial
            return
        if x < here:
            low = x
        else:
            high = x


cdef class Histograms:
    """The three histograms of one tier."""

    cdef int64_t _small[3][DENSE]
    cdef list _large
    cdef readonly int64_t tables

    def __init__(self):
        self._large = [[], [], []]

    cdef inline int _add(self, int kind, uint32_t value, uint32_t times) except -1 nogil:
        if value < DENSE:
            self._small[kind][value] += times
        else:
            with gil:
                self._large[kind].append((value, times))
        return 0

    def add_restaurants(self, const Restaurant[::1] restaurants):
        cdef Py_ssize_t i
        with nogil:
            for i in range(restaurants.shape[0]):
                self._add(CUSTOMERS, restaurants[i].customers, 1)
                self._add(TABLES, restaurants[i].tables, 1)
                self.tables += restaurants[i].tables

    def add_dishes(self, Pool pool not None, const Dish[::1] dishes):
        cdef const Bucket* blocks[TALLY_BATCH + 1]
        cdef Py_ssize_t i, j, n, start = 0
        with nogil:
            while start < dishes.shape[0]:
                n = 0
                for i in range(start, min(start + TALLY_BATCH, dishes.shape[0])):
                    blocks[n] = pool.buckets + dishes[i].block
                    prefetch(blocks[n])
                    n += dishes[i].tables != dishes[i].singles
                for i in range(n):
                    for j in range(1, (<const Header*>blocks[i]).length + 1):
                        self._add(SIZES, blocks[i][j].size, blocks[i][j].tables)
                start += TALLY_BATCH

    def add(self, Histograms other not None):
        """Add the histograms of another part of the tier."""
        cdef int kind, value
        for kind in range(3):
            self._large[kind] += other._large[kind]
            for value in range(DENSE):
                self._small[kind][value] += other._small[kind][value]
        self.tables += other.tables

    cdef Histogram _histogram(self, int kind, double[:, ::1] out):
        cdef Py_ssize_t value, n = 0
        for value in range(2, DENSE):
            out[0, n], out[1, n] = value, self._small[kind][value]
            n += self._small[kind][value] > 0
        for pair in self._large[kind]:
            out[0, n], out[1, n] = pair
            n += 1
        return Histogram(&out[0, 0], &out[1, 0], n)

    def resample(self, double[::1] parameters, bint discount, bint strength, uint64_t[::1] random):
        """Draw parameters = (d, theta) anew, or either. Return the log probability of the seating."""
        cdef double[:, :, ::1] scratch = np.empty((3, 2, DENSE + max(map(len, self._large))))
        cdef Histogram h[3]
        cdef Parameters* p = <Parameters*>&parameters[0]
        cdef int kind
        for kind in range(3):
            h[kind] = self._histogram(kind, scratch[kind])
        with nogil:
            for _ in range(ROUNDS):
                if discount:
                    slice_step(h, p, True, &random[0])
                if strength:
                    slice_step(h, p, False, &random[0])
        return log_posterior(h, p[0], True) - sum_rising(h + CUSTOMERS, p.strength, 1)
