/* Time lmkit.h as kenlm_benchmark times KenLM: the text is turned into ids first, and only lookups count.
 *
 * Usage: lookups MODEL < TEXT. This prints nanoseconds a token and the sum of the scores, for single steps
 * and then for batches.
 */
#define _DEFAULT_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "lmkit.h"

enum { MOST_IDS = 1 << 27, BATCH = 200000 };

static uint32_t ids[MOST_IDS];
static float scores[BATCH];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static size_t read_ids(const lmkit_model *model) {
    char *line = NULL;
    size_t capacity = 0, n = 0;
    while (getline(&line, &capacity, stdin) > 0 && n + capacity < MOST_IDS) {
        ids[n++] = LMKIT_BOS;
        for (char *word = strtok(line, " \t\r\n"); word; word = strtok(NULL, " \t\r\n")) {
            ids[n++] = lmkit_word(model, word, strlen(word));
        }
        ids[n++] = LMKIT_EOS;
    }
    free(line);
    return n;
}

static double by_steps(const lmkit_model *model, size_t n) {
    lmkit_state start, state;
    double sum = 0;
    lmkit_start(model, &start);
    state = start;
    for (size_t i = 0; i < n; i++) {
        if (ids[i] == LMKIT_BOS) {
            state = start;
        } else {
            sum += lmkit_advance(model, &state, ids[i], &state);
        }
    }
    return sum;
}

static double by_batches(const lmkit_model *model, size_t n) {
    double sum = 0;
    for (size_t start = 0, stop; start < n; start = stop) {
        stop = start + BATCH < n ? start + BATCH : n;
        while (stop > start && ids[stop - 1] != LMKIT_EOS) stop--;
        if (stop == start) return 0; /* A sentence is longer than a batch. */
        lmkit_score(model, ids + start, stop - start, scores, NULL);
        for (size_t i = 0; i < stop - start; i++) sum += scores[i];
    }
    return sum;
}

static void report(double (*run)(const lmkit_model *, size_t), const lmkit_model *model, size_t n) {
    size_t tokens = 0;
    for (size_t i = 0; i < n; i++) tokens += ids[i] != LMKIT_BOS;
    double start = now(), sum = run(model, n);
    printf("%.2f %.2f\n", (now() - start) / tokens * 1e9, sum);
}

int main(int argc, char **argv) {
    int file = argc == 2 ? open(argv[1], O_RDONLY) : -1;
    size_t size = lseek(file, 0, SEEK_END);
    void *bytes = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
    lmkit_model model;
    const char *error = bytes == MAP_FAILED ? "usage: lookups MODEL < TEXT" : lmkit_open(&model, bytes, size);
    if (error) {
        fprintf(stderr, "%s\n", error);
        return 1;
    }
#ifdef MADV_HUGEPAGE
    madvise(bytes, size, MADV_HUGEPAGE);
#endif
    size_t n = read_ids(&model);
    report(by_steps, &model, n);
    report(by_batches, &model, n);
    return 0;
}
