"""The memory of seating histograms, and their form in a checkpoint."""

DISH = np.dtype([("customers", "u4"), ("tables", "u4"), ("singles", "u4"), ("block", "u4")])
RESTAURANT = np.dtype([("customers", "u4"), ("tables", "u4")])
MAX_CUSTOMERS = 2**31 - 1


cdef extern from * nogil:
    """
    #define fetch_and_add(address, n) __atomic_fetch_add(address, n, __ATOMIC_RELAXED)
    """
    int64_t fetch_and_add(int64_t* address, int64_t n)


def room_needed(const uint32_t[::1] customers):
    """Return the most buckets that dishes take from a Pool, if they never have more customers than these."""
    cdef int64_t room, total = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(customers.shape[0]):
            room = 0
            while (room + 1) * (room + 4) // 2 <= customers[i]:  # tables of 2, 3, ..., room + 2 customers
                room = 2 * room + 1
                total += room + 1
    return total


cdef class Pool:
    """One array for the histograms of all dishes. A dish keeps its block, or leaves it for a larger one."""

    def __init__(self, int tiers, int64_t customers):
        # c customers fill at most sqrt(2 c) buckets. Leaving and joining may each double a block.
        self.margin = tiers * 6 * (<int64_t>sqrt(2.0 * customers) + 4)
        self._array, self.used = np.zeros((1, 2), np.uint32), 1
        self.limit = min(customers // 2, 2**26)  # Pages cost nothing until they are used, but a copy does.
        self.grow()

    cdef int resize(self, int64_t size) except -1:
        if size >= 2**32:
            raise MemoryError("the seating histograms exceed 32 GB")
        array = np.zeros((size, 2), np.uint32)
        array[:self.used] = self._array[:self.used]
        cdef uint32_t[:, ::1] view = array
        self._array, self.buckets, self.limit = array, <Bucket*>&view[0, 0], size - self.margin
        return 0

    cdef int grow(self) except -1 nogil:
        with gil:
            return self.resize(max(self.used, self.limit) * 3 // 2 + 2 * self.margin)

    def reserve(self, int64_t buckets):
        """Make room for so many more buckets. Threads can share a pool that need not grow."""
        self.resize(self.used + buckets + self.margin)

    cdef void enlarge(self, Dish* dish) noexcept nogil:
        cdef Header* old = <Header*>(self.buckets + dish.block)
        dish.block = fetch_and_add(&self.used, 2 * old.room + 2)
        cdef Header* block = <Header*>(self.buckets + dish.block)
        memcpy(block, old, (old.length + 1) * sizeof(Bucket))
        block.room = 2 * old.room + 1

    def export(self, const Dish[::1] dishes):
        """Return, for dish after dish: twice its singles, plus 1 if a length and that many buckets follow."""
        cdef Py_ssize_t i, at = 0, size = dishes.shape[0]
        cdef const Header* header
        with nogil:
            for i in range(dishes.shape[0]):
                if dishes[i].tables != dishes[i].singles:
                    size += 1 + 2 * (<Header*>(self.buckets + dishes[i].block)).length
        result = np.empty(size, np.uint32)
        cdef uint32_t[::1] out = result
        with nogil:
            for i in range(dishes.shape[0]):
                out[at] = 2 * dishes[i].singles + (dishes[i].tables != dishes[i].singles)
                at += 1
                if out[at - 1] & 1:
                    header = <Header*>(self.buckets + dishes[i].block)
                    out[at] = header.length
                    memcpy(&out[at + 1], header + 1, header.length * sizeof(Bucket))
                    at += 1 + 2 * header.length
        return result

    def load(self, const uint32_t[::1] data, Dish[::1] dishes, uint64_t most):
        """Fill empty dishes from what `export` gave. Refuse nonsense, and over `most` customers in all."""
        cdef Py_ssize_t i, at = 0, n = data.shape[0]
        cdef uint64_t customers, size, tables, previous, length, place
        cdef Dish* dish
        for i in range(dishes.shape[0]):
            if at >= n or data[at] & 1 and (at + 1 >= n or at + 2 + 2 * <int64_t>data[at + 1] > n):
                raise ValueError("the seating is cut short")
            dish, previous = &dishes[i], 1
            customers = dish.tables = dish.singles = data[at] >> 1
            length = data[at + 1] if data[at] & 1 else 0
            at += 1 + (data[at] & 1)
            for place in range(1, length + 1):
                size, tables = data[at], data[at + 1]
                customers += size * tables
                if size <= previous or not tables or customers > most:
                    raise ValueError("a seating histogram is out of order or too large")
                if self.used > self.limit:
                    self.grow()
                insert_bucket(self, dish, place, size)
                self.buckets[dish.block + place].tables = tables
                dish.tables += tables
                previous, at = size, at + 2
            if customers > most:
                raise ValueError("the seating has too many customers")
            dish.customers, most = customers, most - customers
        if at != n:
            raise ValueError("the seating is too long")
