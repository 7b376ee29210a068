/* Loops over dense rows, for word classes and gated mixtures. Each is compiled twice, and AVX2 is chosen at
 * run time. Both versions add in the same order, so they give the same bits. */
#ifndef LMKIT_DENSE_H
#define LMKIT_DENSE_H

#include "factors.h"
#include "numbers.h"

/* Define `name`, which runs the body in the best version. A body returns nothing. */
#define TWICE(name, parameters, arguments, ...)                       \
    static void name##_plain parameters __VA_ARGS__                   \
    WITH_AVX2 static void name##_avx2 parameters __VA_ARGS__          \
    static inline void name parameters { (has_avx2() ? name##_avx2 : name##_plain) arguments; }

/* 10^x to a few units in the last place, for x clipped to -37..37. NaN counts as -37. */
ALWAYS_INLINE float quick_exp10(float x) {
    x = x > -37 ? x : -37;
    x = x < 37 ? x : 37;
    int32_t e = (int32_t)(x * 3.32192809f + 128.5f) - 128, bits = (e + 127) * (1 << 23);
    float scale, r = ((x - (float)e * 0.30078125f) - (float)e * 2.48745664e-4f) * 2.30258509f;
    memcpy(&scale, &bits, 4);
    return scale * (1 + r * (1 + r * (0.5f + r * (0.166666667f + r * (0.0416666667f + r * (0.00833333333f + r * 0.00139f))))));
}

TWICE(exp10_of, (const float *x, float *out, int64_t n), (x, out, n), {
    for (int64_t i = 0; i < n; i++) out[i] = quick_exp10(x[i]);
})

TWICE(log10_of, (float *x, int64_t n), (x, n), {
    for (int64_t i = 0; i < n; i++) x[i] = quick_log10(x[i]);
})

/* out[i] += scale log10(x[i] + shift) */
TWICE(add_logs, (const float *restrict x, float shift, float scale, float *restrict out, int64_t n),
      (x, shift, scale, out, n), {
    for (int64_t i = 0; i < n; i++) out[i] += scale * quick_log10(x[i] + shift);
})

/* The sum of the weights of the items that equal a key. It must fit in 31 bits. */
TWICE(weigh_shorts, (const uint16_t *items, uint16_t key, const int16_t *weights, int n, int32_t *out),
      (items, key, weights, n, out), {
    int32_t sum = 0;
    for (int i = 0; i < n; i++) sum += (int16_t)-(items[i] == key) * weights[i];
    *out = -sum;
})

/* A matrix product. Item (i, k) of the left matrix is left[i * row_step + k * step]; the others are plain
 * rows of `width` floats, a multiple of COLUMNS. */
enum { COLUMNS = 2 * LANES };
typedef struct {
    const float *left, *right;
    float *out;
    int64_t rows, inner, width, row_step, step;
} Product;

ALWAYS_INLINE void add_tile(const Product *p, int64_t row, int64_t column, const int rows, const int blocks) {
    lanes_t sums[4][8];
    const float *left = p->left + row * p->row_step, *right = p->right + column;
    float *out = p->out + row * p->width + column;
    for (int i = 0; i < rows; i++)
        for (int b = 0; b < blocks; b++) sums[i][b] = ((lanes_t *)(out + i * p->width))[b];
    for (int64_t k = 0; k < p->inner; k++, left += p->step, right += p->width)
        for (int i = 0; i < rows; i++)
            for (int b = 0; b < blocks; b++) sums[i][b] += ((const lanes_t *)right)[b] * left[i * p->row_step];
    for (int i = 0; i < rows; i++)
        for (int b = 0; b < blocks; b++) ((lanes_t *)(out + i * p->width))[b] = sums[i][b];
}

/* out += left right. A row's result does not depend on the other rows. */
TWICE(add_product, (const Product *p), (p), {
    int64_t row = 0, column;
    for (; row + 4 <= p->rows; row += 4)
        for (column = 0; column < p->width; column += COLUMNS) add_tile(p, row, column, 4, 2);
    for (; row < p->rows; row++) {
        for (column = 0; column + 4 * COLUMNS <= p->width; column += 4 * COLUMNS) add_tile(p, row, column, 1, 8);
        for (; column + 2 * COLUMNS <= p->width; column += 2 * COLUMNS) add_tile(p, row, column, 1, 4);
        for (; column < p->width; column += COLUMNS) add_tile(p, row, column, 1, 2);
    }
})

#endif
