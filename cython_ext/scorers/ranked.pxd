cdef enum:
    BLOCK = 32         # n-grams
    SPARE_BYTES = 768  # after the last block: more than a block of the widest fields could take

cdef struct Head:
    uint64_t shape        # from the lowest: a byte each for the widths of a key and a sum, then the offset
    uint32_t first_child  # of the block's first n-gram
    uint32_t unusual      # bit i: n-gram i has an extra record


cdef inline uint64_t low_bits(uint64_t n) noexcept nogil:
    return (<uint64_t>1 << n) - 1
