# An array and a hash table that grow. Both start as all zeros, and their owner frees their memory.
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc


cdef struct Vector:
    void* items
    Py_ssize_t size
    Py_ssize_t capacity

cdef struct Slot:
    uint64_t key
    int32_t value
    uint32_t epoch  # the slot is in use if this is the table's

cdef struct Table:
    Slot* slots
    uint64_t mask
    uint64_t size
    uint32_t epoch


cdef inline int out_of_memory() except -1 nogil:
    with gil:
        raise MemoryError


cdef inline void* append(Vector* vector, size_t item_size) except NULL nogil:
    """Return the address of a new last item. The others may move. Indices fit in 32 bits."""
    cdef void* larger
    if vector.size == vector.capacity:
        larger = realloc(vector.items, (2 * vector.size + 64) * item_size) if vector.size < 1 << 29 else NULL
        if not larger:
            out_of_memory()
        vector.items, vector.capacity = larger, 2 * vector.size + 64
    vector.size += 1
    return <char*>vector.items + (vector.size - 1) * item_size


cdef inline uint64_t mixed(uint64_t digest, uint64_t value) noexcept nogil:
    """Add a value to a hash."""
    digest = (digest ^ value) * 0x9E3779B97F4A7C15ULL
    return digest ^ digest >> 32


cdef inline Slot* probe(const Table* table, uint64_t key) noexcept nogil:
    cdef uint64_t i = mixed(key >> 29, key) & table.mask
    while table.slots[i].epoch == table.epoch and table.slots[i].key != key:
        i = (i + 1) & table.mask
    return &table.slots[i]


cdef inline int32_t find(const Table* table, uint64_t key) noexcept nogil:
    """The value of a key, or -1."""
    if not table.size:
        return -1
    cdef const Slot* slot = probe(table, key)
    return slot.value if slot.epoch == table.epoch else -1


cdef inline int grow(Table* table) except -1 nogil:
    cdef Table larger = Table(NULL, 2 * table.mask + 1 if table.slots else 255, table.size, 1)
    cdef uint64_t i
    larger.slots = <Slot*>calloc(larger.mask + 1, sizeof(Slot))
    if not larger.slots:
        out_of_memory()
    for i in range(table.mask + 1 if table.slots else 0):
        if table.slots[i].epoch == table.epoch:
            probe(&larger, table.slots[i].key)[0] = Slot(table.slots[i].key, table.slots[i].value, 1)
    free(table.slots)
    table[0] = larger
    return 0


cdef inline int32_t* value_of(Table* table, uint64_t key) except NULL nogil:
    """The address of a key's value, which is -1 if the key is new. It holds until the next call."""
    if 2 * table.size >= table.mask:
        grow(table)
    cdef Slot* slot = probe(table, key)
    if slot.epoch != table.epoch:
        slot[0] = Slot(key, -1, table.epoch)
        table.size += 1
    return &slot.value


cdef inline void clear(Table* table) noexcept nogil:
    """Empty a table in constant time. This can be done 2^32 - 2 times."""
    table.epoch += 1
    table.size = 0
