/* Usage: scores MODEL TEXT. Print each token's id, the bits of its score from a step and from a batch, and
 * the length of its match. The text has one token on each line, <s> and </s> among them. Some unknown words
 * are given ids that the model does not have. This is C and C++. */
#include <stdio.h>
#include <stdlib.h>

#include "lmkit.h"

enum { MOST = 1 << 20 };

static uint32_t ids[MOST];
static float scores[MOST];
static uint8_t lengths[MOST];
static char line[1 << 17];

static unsigned long bits_of(float score) {
    uint32_t bits;
    score += 0.0f;
    memcpy(&bits, &score, sizeof bits);
    return bits;
}

int main(int argc, char **argv) {
    FILE *file = argc == 3 ? fopen(argv[1], "rb") : NULL, *text = file ? fopen(argv[2], "rb") : NULL;
    if (!text || fseek(file, 0, SEEK_END)) return 2;
    size_t size = (size_t)ftell(file), n = 0;
    char *memory = (char *)malloc(size + 1); /* The model starts at an odd address. */
    if (!memory || fseek(file, 0, SEEK_SET) || fread(memory + 1, 1, size, file) != size) return 2;

    lmkit_model model;
    lmkit_state state;
    const char *error = lmkit_open(&model, memory + 1, size);
    if (error) {
        puts(error);
        return 1;
    }
    for (; n < MOST && fgets(line, sizeof line, text); n++) {
        size_t length;
        ids[n] = lmkit_word(&model, line, strlen(line) - 1);
        const char *spelling = lmkit_spelling(&model, ids[n], &length);
        if (ids[n] != LMKIT_UNK && (length != strlen(line) - 1 || memcmp(spelling, line, length))) return 3;
        if (ids[n] == LMKIT_UNK && n % 2) ids[n] = n % 4 == 1 ? model.n_words : 0xFFFFFFFFu;
    }
    lmkit_score(&model, ids, n, scores, lengths);
    memset(&state, 0, sizeof state);
    for (size_t i = 0; i < n; i++) {
        float score = 0;
        if (ids[i] == LMKIT_BOS && i % 2) {
            lmkit_start(&model, &state);
        } else {
            score = lmkit_advance(&model, &state, ids[i], &state);
        }
        unsigned long id = ids[i] < model.n_words ? ids[i] : 0;
        printf("%lu %lu %lu %d\n", id, bits_of(score), bits_of(scores[i]), lengths[i]);
    }
    return 0;
}
