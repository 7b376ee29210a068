/* The inner loops of low-rank models. Each is compiled twice, and AVX2 is chosen at run time. Both
 * versions add in the same order, so they give the same bits. */
#ifndef LMKIT_FACTORS_H
#define LMKIT_FACTORS_H

#include <stdint.h>
#include <string.h>

#define ALWAYS_INLINE static inline __attribute__((always_inline))

#if defined(__x86_64__) && !defined(LMKIT_PORTABLE)
#define LMKIT_X86
#include <immintrin.h>
#define WITH_AVX2 __attribute__((target("avx2")))
#define has_avx2() __builtin_cpu_supports("avx2")
#else
#define WITH_AVX2
#define has_avx2() 0
#endif

enum { LANES = 8, MAX_RANK = 4096 };
typedef float lanes_t __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef float half_t __attribute__((vector_size(2 * LANES), aligned(4), may_alias));

ALWAYS_INLINE float sum_half(half_t h) {
    h += (half_t){h[2], h[3], h[2], h[3]};
    return h[0] + h[1];
}

/* A dot product, but for the sum of the last four terms. */
ALWAYS_INLINE half_t half_dot(const lanes_t *a, const lanes_t *b, int64_t blocks) {
    lanes_t p = a[0] * b[0];
    for (int64_t i = 1; i < blocks; i++) p += a[i] * b[i];
    return (half_t){p[0], p[1], p[2], p[3]} + (half_t){p[4], p[5], p[6], p[7]};
}

ALWAYS_INLINE void fetch(const lanes_t *row, int64_t blocks) {
    for (int64_t i = 0; i < blocks; i += 2) __builtin_prefetch(row + i);
}

/* Rows of a sparse matrix, and the factors of its rows and columns, `blocks` * LANES floats each. */
typedef struct {
    const int64_t *starts;
    const uint32_t *columns;
    const float *values, *own, *other, *scale, *prior;
    float *out, *sums;
    int64_t blocks, entries;
} Update;

ALWAYS_INLINE void update_body(const Update *u, int64_t first, int64_t last, const int64_t blocks,
                               lanes_t *restrict own, lanes_t *restrict gain) {
    const lanes_t *other = (const lanes_t *)u->other;
    const uint32_t *columns = u->columns;
    const float *values = u->values;
    const int64_t ahead = 12, end = u->entries - ahead - 3;
    for (int64_t row = first; row < last; row++) {
        for (int64_t b = 0; b < blocks; b++) {
            own[b] = ((const lanes_t *)u->own)[row * blocks + b] * ((const lanes_t *)u->scale)[b];
            gain[b] = (lanes_t){0};
        }
        int64_t i = u->starts[row], stop = u->starts[row + 1];
        for (; i + 4 <= stop; i += 4) { /* Four entries share their shuffles and their division. */
            const lanes_t *c[4];
            half_t h[4];
            for (int j = 0; j < 4; j++) {
                if (blocks > 1 && i < end) fetch(other + columns[i + j + ahead] * blocks, blocks);
                c[j] = other + columns[i + j] * blocks;
                h[j] = half_dot(own, c[j], blocks);
            }
            half_t p = (half_t){h[0][0], h[1][0], h[0][1], h[1][1]} + (half_t){h[0][2], h[1][2], h[0][3], h[1][3]};
            half_t q = (half_t){h[2][0], h[3][0], h[2][1], h[3][1]} + (half_t){h[2][2], h[3][2], h[2][3], h[3][3]};
            half_t r = *(const half_t *)(values + i) /
                       ((half_t){p[0], p[1], q[0], q[1]} + (half_t){p[2], p[3], q[2], q[3]});
            for (int64_t b = 0; b < blocks; b++)
                gain[b] += (c[0][b] * r[0] + c[1][b] * r[1]) + (c[2][b] * r[2] + c[3][b] * r[3]);
        }
        for (; i < stop; i++) {
            const lanes_t *column = other + columns[i] * blocks;
            if (blocks > 1 && i < end) fetch(other + columns[i + ahead] * blocks, blocks);
            float ratio = values[i] / sum_half(half_dot(own, column, blocks));
            for (int64_t b = 0; b < blocks; b++) gain[b] += column[b] * ratio;
        }
        for (int64_t b = 0; b < blocks; b++) {
            lanes_t updated = own[b] * gain[b] + ((const lanes_t *)u->prior)[b];
            ((lanes_t *)u->out)[row * blocks + b] = updated;
            ((lanes_t *)u->sums)[b] += updated;
        }
    }
}

/* With a constant width, a row stays in registers. */
#define UPDATE_CASE(n, room) { lanes_t own[room], gain[room]; update_body(u, first, last, n, own, gain); return; }
#define UPDATE_ANY                                   \
    switch (u->blocks) {                             \
        case 1: UPDATE_CASE(1, 1)                    \
        case 2: UPDATE_CASE(2, 2)                    \
        case 3: UPDATE_CASE(3, 3)                    \
        case 4: UPDATE_CASE(4, 4)                    \
        case 5: UPDATE_CASE(5, 5)                    \
        case 6: UPDATE_CASE(6, 6)                    \
        case 8: UPDATE_CASE(8, 8)                    \
        case 12: UPDATE_CASE(12, 12)                 \
        default: UPDATE_CASE(u->blocks, MAX_RANK / LANES) \
    }
static void update_plain(const Update *u, int64_t first, int64_t last) { UPDATE_ANY }
WITH_AVX2 static void update_avx2(const Update *u, int64_t first, int64_t last) { UPDATE_ANY }

/* out[x] = own[x] scale sum_w other[w] value(x, w) / (own[x] scale . other[w]) + prior, added to sums too. */
static inline void update_rows(const Update *u, int64_t first, int64_t last) {
    (has_avx2() ? update_avx2 : update_plain)(u, first, last);
}

/* Stored vectors are whole units of 16 bytes: four floats, or 32 codes of four bits. Code q stands for q^2. */
enum { UNIT = 16 };

static inline float dot_floats(const uint8_t *a, const uint8_t *b, uint64_t units) {
    half_t sum = {0};
    for (uint64_t i = 0; i < units; i++) sum += ((const half_t *)a)[i] * ((const half_t *)b)[i];
    return sum_half(sum);
}

static inline uint32_t dot_codes_plain(const uint8_t *a, const uint8_t *b, uint64_t units) {
    uint32_t sum = 0;
    for (uint64_t i = 0; i < units * UNIT; i++) {
        int16_t low = (a[i] & 15) * (b[i] & 15), high = (a[i] >> 4) * (b[i] >> 4);
        sum += (uint32_t)(low * low) + (uint32_t)(high * high);
    }
    return sum;
}

#ifdef LMKIT_X86
/* A unit's bytes are widened to 16 bits; one instruction then squares the products and adds them in pairs. */
WITH_AVX2 static uint32_t dot_codes_avx2(const uint8_t *a, const uint8_t *b, uint64_t units) {
    __m256i sum = _mm256_setzero_si256(), mask = _mm256_set1_epi16(15);
    for (uint64_t i = 0; i < units; i++) {
        __m256i x = _mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)a + i));
        __m256i y = _mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)b + i));
        __m256i low = _mm256_mullo_epi16(_mm256_and_si256(x, mask), _mm256_and_si256(y, mask));
        __m256i high = _mm256_mullo_epi16(_mm256_srli_epi16(x, 4), _mm256_srli_epi16(y, 4));
        sum = _mm256_add_epi32(sum, _mm256_add_epi32(_mm256_madd_epi16(low, low), _mm256_madd_epi16(high, high)));
    }
    __m128i half = _mm_add_epi32(_mm256_castsi256_si128(sum), _mm256_extracti128_si256(sum, 1));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0x4E));
    return (uint32_t)_mm_cvtsi128_si32(_mm_add_epi32(half, _mm_shuffle_epi32(half, 0xB1)));
}
#else
#define dot_codes_avx2 dot_codes_plain
#endif

static inline float dot_codes(const uint8_t *a, const uint8_t *b, uint64_t units) {
    return (float)(has_avx2() ? dot_codes_avx2(a, b, units) : dot_codes_plain(a, b, units));
}

#endif
