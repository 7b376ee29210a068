"""Documents as Chinese restaurants over topics (Teh, Jordan, Beal and Blei 2006, section 5.3)."""

no_topic = NO_TOPIC


def padded(n_topics):
    return (n_topics + LANES - 1) // LANES * LANES


cdef class Documents:
    """The caller owns the arrays; see the .pxd file. Each sweep sets `tables` and `restaurants` anew."""

    def __init__(self, uint16_t[::1] topics, const int64_t[::1] starts, const float[::1] prior,
                 int64_t[::1] tables, Restaurant[::1] restaurants):
        cdef int32_t[::1] counts = np.zeros(prior.shape[0], np.int32)
        self._arrays = [topics, starts, prior, tables, restaurants, counts]
        self.n_topics, self.width, self.size = tables.shape[0], prior.shape[0], topics.shape[0]
        self.topics, self.starts, self.prior, self.counts = &topics[0], &starts[0], &prior[0], &counts[0]
        self.tables, self.restaurants = &tables[0], &restaurants[0]

    cdef Py_ssize_t turn_to(self, Py_ssize_t position, uint64_t* random) noexcept nogil:
        cdef Restaurant restaurant = Restaurant(0, 0)
        cdef Py_ssize_t i
        cdef int k, tables
        if position == 0:
            self.current = 0
            for k in range(self.n_topics):
                self.tables[k] = 0
        elif position < self.starts[self.current + 1]:
            return self.starts[self.current + 1]
        else:
            for k in range(self.n_topics):
                tables = self.counts[k] > 0
                for i in range(1, self.counts[k]):
                    tables += uniform(random) * (self.prior[k] + i) < self.prior[k]
                self.tables[k] += tables
                restaurant.customers += self.counts[k]
                restaurant.tables += tables
                self.counts[k] = 0
            self.restaurants[self.current] = restaurant
            self.current += 1
        if position == self.size:
            return position
        for i in range(position, self.starts[self.current + 1]):
            if self.topics[i] != NO_TOPIC:
                self.counts[self.topics[i]] += 1
        return self.starts[self.current + 1]
