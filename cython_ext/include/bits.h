/* Bit tricks and vector comparisons. SSE2 is part of every x86-64 processor; other processors
 * (and -DLMKIT_PORTABLE) take the plain loops. */
#ifndef LMKIT_BITS_H
#define LMKIT_BITS_H

#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || !defined(__SIZEOF_INT128__)
#error "lmkit needs a 64-bit little-endian processor"
#endif

#if defined(__SSE2__) && !defined(LMKIT_PORTABLE)
#define LMKIT_SSE2
#include <emmintrin.h>
#endif

#define prefetch(address) __builtin_prefetch(address)
#define lowest_bit(x) __builtin_ctzll(x)
#define highest_bit(x) (63 - __builtin_clzll(x))
#define atomic_increment(address) __atomic_fetch_add(address, 1, __ATOMIC_RELAXED)

/* Without an instruction for it, the compiler's own would be a call. */
static inline int count_bits(uint64_t x) {
    x -= x >> 1 & 0x5555555555555555;
    x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333);
    return (int)(((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56);
}

static inline uint64_t load64(const uint8_t *p) {
    uint64_t x;
    memcpy(&x, p, 8);
    return x;
}

/* The bytes that split words: ASCII whitespace, and NUL, which ends a string in other toolkits. */
static inline int is_space(uint8_t c) { return c == ' ' || (uint8_t)(c - '\t') < 5 || c == 0; }

/* Bit i is is_space(p[i]), for 64 bytes. */
static inline uint64_t space_mask(const uint8_t *p) {
    uint64_t mask = 0;
#ifdef LMKIT_SSE2
    for (int i = 0; i < 64; i += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(p + i));
        __m128i blank = _mm_cmpeq_epi8(_mm_or_si128(bytes, _mm_set1_epi8(' ')), _mm_set1_epi8(' '));
        __m128i control = _mm_cmplt_epi8(_mm_add_epi8(bytes, _mm_set1_epi8(128 - '\t')),
                                         _mm_set1_epi8(-128 + 5));
        mask |= (uint64_t)_mm_movemask_epi8(_mm_or_si128(blank, control)) << i;
    }
#else
    for (int i = 0; i < 64; i++) mask |= (uint64_t)is_space(p[i]) << i;
#endif
    return mask;
}

static inline size_t line_feeds(const uint8_t *p, size_t n) {
    size_t i = 0, total = 0;
    for (; i + 240 <= n; i += 240) { /* A byte-wide sum vectorises best. */
        uint8_t in_chunk = 0;
        for (int j = 0; j < 240; j++) in_chunk += p[i + j] == '\n';
        total += in_chunk;
    }
    for (; i < n; i++) total += p[i] == '\n';
    return total;
}

/* Bit i is p[i] > key, for 64 bytes. All values are below 128. */
static inline uint64_t above_mask(const uint8_t *p, uint8_t key) {
    uint64_t mask = 0;
#ifdef LMKIT_SSE2
    for (int i = 0; i < 64; i += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(p + i));
        mask |= (uint64_t)_mm_movemask_epi8(_mm_cmpgt_epi8(bytes, _mm_set1_epi8((char)key))) << i;
    }
#else
    for (int i = 0; i < 64; i++) mask |= (uint64_t)(p[i] > key) << i;
#endif
    return mask;
}

#ifdef LMKIT_SSE2
#define COMPARE_16(vector_op, op)                                                  \
    const __m128i *v = (const __m128i *)block, k = _mm_set1_epi32((int32_t)key);   \
    return (uint32_t)_mm_movemask_epi8(_mm_packs_epi16(                            \
        _mm_packs_epi32(vector_op(_mm_loadu_si128(v), k), vector_op(_mm_loadu_si128(v + 1), k)), \
        _mm_packs_epi32(vector_op(_mm_loadu_si128(v + 2), k), vector_op(_mm_loadu_si128(v + 3), k))));
#else
#define COMPARE_16(vector_op, op)                                    \
    uint32_t mask = 0;                                               \
    for (int i = 0; i < 16; i++) mask |= (uint32_t)(block[i] op key) << i; \
    return mask;
#endif

/* Bit i is block[i] > key (or == key), for 16 values below 2^31. */
static inline uint32_t greater_mask(const uint32_t *block, uint32_t key) { COMPARE_16(_mm_cmpgt_epi32, >) }
static inline uint32_t equal_mask(const uint32_t *block, uint32_t key) { COMPARE_16(_mm_cmpeq_epi32, ==) }

/* The length of the UTF-8 character at p, of which n >= 1 bytes may be read; 0 if it is invalid. */
static inline int utf8_length(const uint8_t *p, size_t n) {
    uint8_t c = p[0];
    if (c < 0x80) return 1;
    if (c < 0xC2 || c > 0xF4 || n < 2 || (p[1] & 0xC0) != 0x80) return 0;
    if (c < 0xE0) return 2;
    if (n < 3 || (p[2] & 0xC0) != 0x80) return 0;
    if (c < 0xF0) return (c == 0xE0 && p[1] < 0xA0) || (c == 0xED && p[1] > 0x9F) ? 0 : 3;
    if (n < 4 || (p[3] & 0xC0) != 0x80) return 0;
    return (c == 0xF0 && p[1] < 0x90) || (c == 0xF4 && p[1] > 0x8F) ? 0 : 4;
}

#endif
