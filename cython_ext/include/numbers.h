/* Logarithms and decimal output, the same on every machine and faster than libm and printf. */
#ifndef LMKIT_NUMBERS_H
#define LMKIT_NUMBERS_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* log10(x) to about two units in the last place, in a form that compilers vectorise.
 * With x = m 2^e and m near 1, ln m = 2 atanh(s) for s = (m - 1) / (m + 1). */
static inline float quick_log10(float x) {
    int32_t bits;
    float m;
    x = x > FLT_MIN ? x : FLT_MIN;
    memcpy(&bits, &x, 4);
    int32_t e = (bits - 0x3F3504F3) >> 23; /* 0x3F3504F3 is sqrt(1/2) */
    bits -= e * (1 << 23);
    memcpy(&m, &bits, 4);
    float s = (m - 1) / (m + 1), q = s * s;
    float series = 0.868588964f + q * (0.289529655f + q * (0.173717793f + q * (0.124084138f + q * 0.0965098849f)));
    /* log10(2) in two parts, so that the larger product is exact. */
    return (float)e * 0.30078125f + ((float)e * 2.48745664e-4f + s * series);
}

/* The eight decimal digits of x < 10^8, a byte each, the leading one in the lowest byte. */
static inline uint64_t eight_digits(uint32_t x) {
    uint64_t fours = x / 10000 | (uint64_t)(x % 10000) << 32;
    uint64_t hundreds = (fours * 5243 >> 19) & 0x0000007F0000007FULL;
    uint64_t twos = hundreds | (fours - hundreds * 100) << 16;
    uint64_t tens = (twos * 103 >> 10) & 0x000F000F000F000FULL;
    return tens | (twos - tens * 10) << 8;
}

/* Each put_ function returns the end of what it wrote, and may scribble on 8 bytes after that. */
static inline uint8_t *put_integer(uint8_t *out, uint64_t x) {
    uint8_t digits[20];
    int n = 0;
    do digits[n++] = '0' + x % 10; while (x /= 10);
    while (n) *out++ = digits[--n];
    return out;
}

/* x to seven decimals without trailing zeros, in at most DECIMAL_ROOM bytes. Seven decimals
 * identify any float of magnitude 1 or more. Values past 10^11 get an exponent, and those that
 * are not finite the largest finite value. */
#define DECIMAL_ROOM 24
static inline uint8_t *put_decimal(uint8_t *out, double x) {
    double size = fabs(x);
    int exponent = 0;
    if (!(size < 1e11)) {
        size = size < 1e308 ? size : 1e308;
        exponent = (int)log10(size);
        size /= pow(10, exponent);
    }
    uint64_t scaled = (uint64_t)(int64_t)(size * 1e7 + 0.5);
    *out = '-';
    out += (x < 0) & (scaled != 0);
    if (scaled >= 100000000) {
        out = put_integer(out, scaled / 100000000);
        scaled %= 100000000;
    }
    uint64_t digits = eight_digits((uint32_t)scaled), text = digits | 0x3030303030303030ULL;
    memcpy(out + 1, &text, 8);
    out[0] = (uint8_t)text;
    out[1] = '.';
    int decimals = (63 - __builtin_clzll(digits | 1)) >> 3;
    out += 1 + decimals + (decimals != 0);
    if (exponent) {
        *out++ = 'e';
        out = put_integer(out, exponent);
    }
    return out;
}

#endif
