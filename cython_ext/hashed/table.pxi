"""Fill the table of one order, and list its n-grams again."""

cdef enum:
    WIDTH = 16  # numbers in a bucket

# An n-gram on its way into a table. The values are the bits of floats.
cdef struct Record:
    lmkit_impl_place place
    uint32_t log_prob
    uint32_t log_backoff

LANES = LMKIT_IMPL_LANES
TOP_LANES = LMKIT_IMPL_TOP_LANES
MAX_HOMES = LMKIT_IMPL_MAX_HOMES
MAX_REACH = LMKIT_IMPL_MAX_REACH
DEAD_END = LMKIT_IMPL_DEAD_END


cdef int shape(lmkit_impl_table* table, homes, reach, contexts, n_words, is_top) except -1:
    if not lmkit_impl_shape(table, homes, reach, contexts, n_words, is_top):
        raise ValueError("a table's size is out of range")
    return 0


def spacing(homes, contexts, n_words):
    """Return the least distance between the homes of two keys with one tag. A table's reach must be less."""
    cdef lmkit_impl_table table
    shape(&table, homes, 0, contexts, n_words, False)
    return <uint64_t>table.stride * table.homes >> 32


cdef inline int64_t put(const lmkit_impl_table* table, const Record* record, uint32_t last) noexcept nogil:
    """Put a record into the first free lane up to the bucket `last`. Return its slot, or -1."""
    cdef uint32_t index, free, lane
    cdef uint32_t* bucket
    for index in range(record.place.bucket, last + 1):
        bucket = <uint32_t*>table.buckets + <size_t>index * WIDTH
        free = lmkit_impl_hits(<const uint8_t*>bucket, table.lanes, 0)
        if free:
            lane = lmkit_impl_first(free)
            bucket[lane] = record.place.tag
            bucket[lmkit_impl_prob_index(table.lanes, lane)] = record.log_prob
            if table.lanes == LMKIT_IMPL_LANES:
                bucket[lmkit_impl_backoff_index(lane)] = record.log_backoff
            return index * table.lanes + lane
        bucket[table.lanes] |= lmkit_impl_flag(record.place.tag)
    return -1


cdef inline uint64_t key_in(const lmkit_impl_table* table, uint32_t bucket, uint32_t tag) noexcept nogil:
    """Undo lmkit_impl_locate. The key's point is less than a stride before the last point of its bucket."""
    cdef uint32_t last_point = ((<uint64_t>(bucket + 1) << 32) - 1) // table.homes
    return <uint64_t>((last_point - lmkit_impl_mix(tag)) // table.stride) << 31 | tag & 0x7FFFFFFF


@cython.final
cdef class Table:
    """The n-grams of one order. `buckets` has 16 numbers for each of `homes` + `reach` buckets."""

    cdef lmkit_impl_table table
    cdef readonly object buckets

    def __init__(self, buckets, homes, reach, contexts, n_words, is_top):
        cdef const uint32_t[::1] numbers = buckets
        shape(&self.table, homes, reach, contexts, n_words, is_top)
        if numbers.shape[0] != (homes + reach) * WIDTH:
            raise ValueError("a table's buckets do not fit its size")
        self.buckets = buckets
        self.table.buckets = <const uint8_t*>&numbers[0]

    @property
    def homes(self):
        return self.table.homes

    @property
    def reach(self):
        return self.table.reach

    @property
    def lanes(self):
        return self.table.lanes

    @property
    def slots(self):
        return lmkit_impl_slots(&self.table)

    def records(self, const uint32_t[::1] contexts, const word_t[::1] words, const uint32_t[::1] log_probs,
                const uint32_t[::1] log_backoffs):
        """Return a row for each n-gram, for `insert`. The contexts are slots, and the values are bits."""
        result = np.empty((words.shape[0], 4), np.uint32)
        cdef uint32_t[:, ::1] rows = result
        cdef Record* records = <Record*>&rows[0, 0]
        cdef lmkit_impl_table table = self.table
        cdef Py_ssize_t i
        with nogil:
            for i in range(words.shape[0]):
                records[i] = Record(lmkit_impl_locate(&table, contexts[i], words[i]), log_probs[i],
                                    log_backoffs[i])
        return result

    def insert(self, const uint32_t[:, ::1] rows, uint32_t first, uint32_t stop, uint32_t segment,
               uint32_t[::1] slots):
        """Insert, in their order, the rows whose homes are from `first` to `stop`, and write their slots.

        None goes past a multiple of `segment`, a power of two. Return the indices of the rows that found no
        place, and the farthest that any other lies from its home.
        """
        chosen = np.empty(rows.shape[0], np.uint32)
        cdef uint32_t[::1] indices = chosen
        cdef const Record* records = <const Record*>&rows[0, 0]
        cdef lmkit_impl_table table = self.table
        cdef Py_ssize_t i, n = 0, left = 0
        cdef uint32_t index, home, farthest = 0
        cdef int64_t slot
        with nogil:
            for i in range(rows.shape[0]):
                indices[n] = i
                n += records[i].place.bucket - first < stop - first
            for i in range(n):
                home = records[indices[min(i + AHEAD, n - 1)]].place.bucket
                prefetch(table.buckets + <size_t>home * LMKIT_IMPL_LINE)
                index = indices[i]
                home = records[index].place.bucket
                slot = put(&table, &records[index], min(home + table.reach, home | (segment - 1)))
                if slot < 0:
                    indices[left] = index
                    left += 1
                    continue
                slots[index] = slot
                if slot >= (home + farthest + 1) * table.lanes:
                    farthest = slot // table.lanes - home
        return chosen[:left].copy(), farthest

    def keys(self, uint32_t start, uint32_t stop):
        """Return the context and the word in each slot of a range of buckets; 0 and NO_WORD if it is empty.

        Raise ValueError for an n-gram that a search would not find where it lies.
        """
        cdef lmkit_impl_table table = self.table
        if table.reach >= spacing(table.homes, table.contexts, table.n_words):
            raise ValueError("a table is too small for its keys")
        result = np.empty((2, (stop - start) * table.lanes), np.uint32)
        cdef uint32_t[:, ::1] out = result
        cdef lmkit_impl_place place
        cdef uint32_t bucket, lane, tag
        cdef uint64_t key, context
        cdef Py_ssize_t i = 0
        cdef bint is_lost = False
        with nogil:
            for bucket in range(start, stop):
                for lane in range(table.lanes):
                    tag = (<const uint32_t*>table.buckets)[<size_t>bucket * WIDTH + lane]
                    out[0, i], out[1, i] = 0, NO_WORD
                    if tag:
                        key = key_in(&table, bucket, tag)
                        context = key // table.n_words
                        out[0, i], out[1, i] = context, key % table.n_words
                        place = lmkit_impl_locate(&table, out[0, i], out[1, i])
                        is_lost |= lmkit_impl_find(&table, &place) != lane
                        is_lost |= (place.bucket != bucket) | (context >= table.contexts)
                    i += 1
        if is_lost:
            raise ValueError("an n-gram is not in its place")
        return result

    def values(self, uint32_t start, uint32_t stop):
        """Return the bits of each slot's probability in a range of buckets, and those of any back-off."""
        lanes = self.table.lanes
        firsts = [lmkit_impl_prob_index(lanes, 0)]
        if lanes == LMKIT_IMPL_LANES:
            firsts.append(lmkit_impl_backoff_index(0))
        buckets = self.buckets.reshape(-1, WIDTH)[start:stop]
        return [buckets[:, first:first + lanes].reshape(-1) for first in firsts]
