"""Find what a text repeats.

A family is a sentence with its later copies and near copies. A hash table holds the first sentence in which
each window of tokens occurred. A sentence is a copy if windows of earlier sentences cover half of it. Its
source is the latest of those sentences, since the windows that it shares with older ones are common phrases.
A sentence of less than two windows must match as a whole.
"""

cdef enum:
    BATCH = 64  # windows whose slots are fetched together
    PAIR_SLOTS = 4096

cdef struct Slot:
    uint32_t check  # the low half of the window's hash, which the slot's place says little about
    uint32_t sentence  # one more than its index; 0 in an empty slot

cdef struct Table:
    Slot* slots
    uint64_t size  # below 2^32


cdef inline uint64_t hash_of(const word_t* ids, Py_ssize_t length) noexcept nogil:
    cdef uint64_t hash = 0xD6E8FEB86659FDC1ULL
    cdef Py_ssize_t i
    for i in range(length):
        hash = fold_multiply(hash ^ ids[i], 0x9E3779B97F4A7C15ULL)
    return hash


cdef inline Slot* home(Table table, uint64_t hash) noexcept nogil:
    return table.slots + ((hash >> 32) * table.size >> 32)


cdef inline int64_t first_sentence(Table table, uint64_t hash, int64_t sentence) noexcept nogil:
    """Return the first sentence that has a window, which is this one if the window is new."""
    cdef Slot* slot = home(table, hash)
    while slot.sentence and slot.check != <uint32_t>hash:
        slot = slot + 1 if slot + 1 < table.slots + table.size else table.slots
    if not slot.sentence:
        slot.check = <uint32_t>hash
        slot.sentence = sentence + 1
    return slot.sentence - 1


cdef int64_t source_of(Table table, const word_t* ids, Py_ssize_t length, Py_ssize_t window,
                       int64_t sentence) noexcept nogil:
    """Add a sentence's windows to the table. Return the sentence that it copies, or else itself."""
    cdef uint64_t hashes[BATCH]
    cdef Py_ssize_t start = 0, covered = 0, covered_to = 0, i, n
    cdef int64_t source = 0, first
    if length < 2 * window:
        window = length
    while start + window <= length:
        n = min(<Py_ssize_t>BATCH, length - window + 1 - start)
        for i in range(n):
            hashes[i] = hash_of(ids + start + i, window)
            prefetch(home(table, hashes[i]))
        for i in range(n):
            first = first_sentence(table, hashes[i], sentence)
            if first < sentence:
                source = max(source, first)
                covered += min(window, start + i + window - covered_to)
                covered_to = start + i + window
        start += n
    return source if 2 * covered >= length else sentence


def find_originals(const word_t[::1] ids, const int64_t[::1] bounds, Py_ssize_t window, uint64_t[::1] memory):
    """Return the first sentence of each sentence's family. Sentence i is ids[bounds[i]:bounds[i + 1]].

    No sentence is empty. `memory` is zeros, and is longer than `ids` but shorter than 2^32.
    """
    result = np.empty(bounds.shape[0] - 1, np.int64)
    cdef int64_t[::1] originals = result
    cdef Table table = Table(<Slot*>&memory[0], memory.shape[0])
    cdef int64_t i, source
    with nogil:
        for i in range(originals.shape[0]):
            source = source_of(table, &ids[bounds[i]], bounds[i + 1] - bounds[i], window, i)
            originals[i] = i if source == i else originals[source]
    return result


def repeated_tokens(const word_t[::1] ids, const int64_t[::1] ends):
    """Return which tokens also came after the last occurrence of the two before them.

    Only the same record counts, and in a long one a few are missed. Record i ends before ids[ends[i]].
    """
    result = np.zeros(ids.shape[0], bool)
    cdef uint8_t[::1] is_repeat = result.view(np.uint8)
    cdef int64_t[::1] followers = np.zeros(PAIR_SLOTS, np.int64)  # the place after each pair of tokens
    cdef int64_t record, i, last, slot, start = 0
    with nogil:
        for record in range(ends.shape[0]):
            for i in range(start + 2, ends[record]):
                slot = hash_of(&ids[i - 2], 2) % PAIR_SLOTS
                last = followers[slot]
                is_repeat[i] = last > start and memcmp(&ids[last - 2], &ids[i - 2], 3 * sizeof(word_t)) == 0
                followers[slot] = i
            start = ends[record]
    return result
