/* A target for libFuzzer: open any bytes, and use them with any words, ids and states. */
#include <stdlib.h>

#include "lmkit.h"

enum { N = 2200 }; /* more than one window */

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    lmkit_model model;
    lmkit_state state;
    if (lmkit_open(&model, data, size)) return 0;

    /* The input's end also supplies a state, ids and words, so that the fuzzer can steer those. */
    memcpy(&state, data + size - sizeof state, sizeof state);
    size_t n = data[size - 1] % 16 ? data[size - 1] : N;
    uint32_t *ids = malloc(n * sizeof *ids);
    float *scores = malloc(n * sizeof *scores);
    uint8_t *lengths = malloc(n);
    for (size_t i = 0; i < n; i++) {
        uint8_t byte = data[size - 1 - i % size];
        ids[i] = byte < 250 ? (byte + (uint32_t)(i * i % 7)) % (model.n_words + 1) : 0xFFFFFFFFu - byte % 2;
        lmkit_advance(&model, &state, ids[i], &state);
        size_t length;
        const uint8_t *spelling = (const uint8_t *)lmkit_spelling(&model, ids[i], &length);
        if (spelling < data || length > (size_t)(data + size - spelling)) abort();
    }
    lmkit_score(&model, ids, n, scores, lengths);
    for (size_t i = 0; i < n; i++) {
        if (lengths[i] > model.order) abort();
    }
    lmkit_score(&model, ids, n / 2, scores, NULL);
    lmkit_start(&model, &state);
    for (size_t length = 0; length < 40; length += 1 + length / 4) {
        if (lmkit_word(&model, (const char *)data + size - length, length) >= model.n_words) abort();
    }
    if (lmkit_word(&model, "w1", 2) >= model.n_words) abort();
    free(ids);
    free(scores);
    free(lengths);
    return 0;
}
