from libc.stdint cimport uint8_t, uint32_t, uint64_t


cdef extern from "lmkit.h" nogil:
    uint64_t fold_multiply "lmkit_impl_fold"(uint64_t a, uint64_t b)

cdef extern from "bits.h" nogil:
    void prefetch(const void* address)
    int lowest_bit(uint64_t x)
    int count_bits(uint64_t x)
    int highest_bit(uint64_t x)
    void atomic_increment(uint32_t* address)
    uint64_t load64(const uint8_t* p)
    bint is_space(uint8_t c)
    uint64_t space_mask(const uint8_t* p)
    size_t line_feeds(const uint8_t* p, size_t n)
    uint64_t above_mask(const uint8_t* p, uint8_t key)
    uint32_t greater_mask(const uint32_t* block, uint32_t key)
    uint32_t equal_mask(const uint32_t* block, uint32_t key)
    int utf8_length(const uint8_t* p, size_t n)
