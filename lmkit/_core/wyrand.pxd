from libc.stdint cimport uint64_t

from lmkit._core.bits cimport fold_multiply


cdef inline uint64_t random_bits(uint64_t* state) noexcept nogil:
    """Advance the state, and return 64 random bits. This is Wang Yi's wyrand."""
    state[0] += 0xA0761D6478BD642FULL
    return fold_multiply(state[0], state[0] ^ 0xE7037ED1A0B428DBULL)
