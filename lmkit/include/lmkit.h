/* lmkit.h: score text with a model that lmkit wrote with --hashed.
 *
 * This is C99, and also C++. It needs no library, allocates nothing and starts no thread. Any number of
 * threads may share an open model. Whatever bytes a file or a state holds, no function reads outside
 * the file or runs without end; a damaged file can only give wrong scores.
 *
 *     lmkit_model model;
 *     lmkit_state state;
 *     const char *error = lmkit_open(&model, bytes, size);
 *     if (error) return complain(error);
 *     lmkit_start(&model, &state);
 *     float log10_p = lmkit_advance(&model, &state, lmkit_word(&model, "we", 2), &state);
 *
 * The manual's page docs/c.md has a whole program, and docs/maintainers/format.md has the layout.
 * Names that start with lmkit_impl_ or LMKIT_IMPL_ are private, and may change in any release.
 *
 * SPDX-License-Identifier: MIT
 */
#ifndef LMKIT_H
#define LMKIT_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The highest order that opens, from 3 to 64. It sets the size of a state, so all files of a program
 * must define it alike. */
#ifndef LMKIT_MAX_ORDER
#define LMKIT_MAX_ORDER 16
#elif LMKIT_MAX_ORDER < 3 || LMKIT_MAX_ORDER > 64
#error "LMKIT_MAX_ORDER must be from 3 to 64"
#endif

/* The ids of <unk>, <s> and </s>. */
enum { LMKIT_UNK = 0, LMKIT_BOS = 1, LMKIT_EOS = 2 };

/* The hash table of one order. An n-gram's slot is its bucket times `lanes`, plus its lane. */
typedef struct lmkit_impl_table {
    const unsigned char *buckets;
    uint32_t homes;    /* the number of buckets at which a search can start */
    uint32_t reach;    /* no n-gram lies more buckets than this past its home */
    uint32_t lanes;    /* n-grams in a bucket */
    uint32_t contexts; /* the number of slots of the order below; a unigram's slot is its word id */
    uint32_t n_words;
    uint32_t stride;   /* see lmkit_impl_locate */
} lmkit_impl_table;

/* An open model. It points into the caller's bytes, and needs no closing. */
typedef struct lmkit_model {
    uint32_t order;
    uint32_t n_words; /* ids are below this */
    /* The other fields are private. */
    const unsigned char *unigrams;
    const unsigned char *word_text, *word_offsets, *word_slots;
    size_t word_text_size, word_mask;
    lmkit_impl_table tables[LMKIT_MAX_ORDER - 1]; /* from the bigrams up */
} lmkit_model;

/* What the model must know of a sentence so far. It can be copied, hashed and compared as bytes, and equal
 * states give equal scores to all that follows. All zeros is the empty context. */
typedef struct lmkit_state {
    uint32_t slots[LMKIT_MAX_ORDER - 1]; /* item k is one more than the slot of the last k + 1 words */
} lmkit_state;

/* Open the `size` bytes of a model's file, which must outlive the model. Return NULL, or why it failed; the
 * model must then not be used. Bytes that start at a multiple of 64 are faster, but any address works. */
static inline const char *lmkit_open(lmkit_model *model, const void *bytes, size_t size);

/* Return the id of a word of `length` bytes, or LMKIT_UNK. */
static inline uint32_t lmkit_word(const lmkit_model *model, const char *text, size_t length);

/* Return the bytes of the word that has an id, which do not end in a zero, and write their number. That is 0
 * for an id that the model does not have. */
static inline const char *lmkit_spelling(const lmkit_model *model, uint32_t word, size_t *length);

/* Write the state after <s>. */
static inline void lmkit_start(const lmkit_model *model, lmkit_state *state);

/* Return the log10 probability of a word, and write the state after it. `after` may be `before`.
 * LMKIT_BOS starts a sentence and gets 0. An id that the model does not have is scored as LMKIT_UNK. */
static inline float lmkit_advance(const lmkit_model *model, const lmkit_state *before, uint32_t word,
                                  lmkit_state *after);

/* Score n ids as single steps from the empty context would, but several times as fast. Write each one's log10
 * probability, and the length of the n-gram that matched unless `lengths` is NULL; that is 0 for LMKIT_BOS.
 * This takes 52 KB of stack. */
static inline void lmkit_score(const lmkit_model *model, const uint32_t *ids, size_t n, float *scores,
                               uint8_t *lengths);

/* The rest of this file is the implementation. */

#if !defined(LMKIT_PORTABLE) && (defined(__SSE2__) || defined(_M_X64))
#define LMKIT_IMPL_SSE2
#include <emmintrin.h>
#endif

#ifdef __GNUC__
#define LMKIT_IMPL_INLINE static inline __attribute__((always_inline))
#else
#define LMKIT_IMPL_INLINE static inline
#endif

#if defined(__GNUC__)
#define LMKIT_IMPL_PREFETCH(address) __builtin_prefetch(address)
#elif defined(LMKIT_IMPL_SSE2)
#define LMKIT_IMPL_PREFETCH(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#else
#define LMKIT_IMPL_PREFETCH(address) ((void)(address))
#endif

enum {
    LMKIT_IMPL_LINE = 64,            /* bytes of a bucket, and the alignment of a file's arrays */
    LMKIT_IMPL_LANES = 5,            /* with a probability and a back-off each */
    LMKIT_IMPL_TOP_LANES = 7,        /* at the top order, which has no back-offs */
    LMKIT_IMPL_MAX_HOMES = 1 << 29,  /* so that a slot has 32 bits */
    LMKIT_IMPL_MAX_REACH = 255,
    LMKIT_IMPL_NEAR = 1024,          /* a word's search probes so many neighbours, and then so many others */
    LMKIT_IMPL_WINDOW = 2048,        /* tokens that are scored together */
    LMKIT_IMPL_AHEAD = 48            /* how many lookups early a bucket is requested from memory */
};

/* The back-off of an n-gram that changes no later score: it is zero, and no word follows. This is -0.0. */
#define LMKIT_IMPL_DEAD_END 0x80000000u

static inline uint32_t lmkit_impl_u32(const unsigned char *array, size_t index) {
    uint32_t value;
    memcpy(&value, array + 4 * index, 4);
    return value;
}

static inline uint64_t lmkit_impl_u64(const unsigned char *array, size_t index) {
    uint64_t value;
    memcpy(&value, array + 8 * index, 8);
    return value;
}

static inline float lmkit_impl_float(uint32_t bits) {
    float value;
    memcpy(&value, &bits, 4);
    return value;
}

/* Words */

/* Both halves of a 128-bit product, folded into one. */
static inline uint64_t lmkit_impl_fold(uint64_t a, uint64_t b) {
#ifdef __SIZEOF_INT128__
    __uint128_t product = (__uint128_t)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
#else
    uint64_t a_low = a & 0xFFFFFFFFu, b_low = b & 0xFFFFFFFFu;
    uint64_t upper = (a >> 32) * b_low + (a_low * b_low >> 32);
    uint64_t lower = (b >> 32) * a_low + (upper & 0xFFFFFFFFu);
    return (a * b) ^ ((a >> 32) * (b >> 32) + (upper >> 32) + (lower >> 32));
#endif
}

/* The eight bytes of a word from `start` on, padded with zeros. */
static inline uint64_t lmkit_impl_piece(const unsigned char *text, size_t length, size_t start) {
    uint64_t piece = 0;
    if (start + 8 <= length) return lmkit_impl_u64(text + start, 0);
    for (size_t i = length; i > start; i--) piece = piece << 8 | text[i - 1];
    return piece;
}

/* The hash of a word, given its first two pieces. */
static inline uint64_t lmkit_impl_word_hash(const unsigned char *text, size_t length, uint64_t low,
                                            uint64_t high) {
    uint64_t hash = lmkit_impl_fold(low ^ 0x9E3779B97F4A7CC0u, high ^ 0xD6E8FEB86659FDC1u);
    for (size_t i = 16; i < length; i += 8) {
        hash = lmkit_impl_fold(hash ^ lmkit_impl_piece(text, length, i), 0x9E3779B97F4A7C15u);
    }
    return lmkit_impl_fold(hash, 0xD6E8FEB86659FD93u);
}

/* Where a word's search looks after `probe` misses, before the table's mask. Words can be made to share a
 * hash, which would take quadratic time. So the far probes each hash the word anew, with their own seed. */
static inline uint64_t lmkit_impl_word_probe(const unsigned char *text, size_t length, uint64_t hash,
                                             size_t probe) {
    if (probe < LMKIT_IMPL_NEAR) return hash + probe;
    hash = lmkit_impl_fold(probe, 0x9E3779B97F4A7C15u);
    for (size_t i = 0; i < length; i += 8) {
        hash = lmkit_impl_fold(hash ^ lmkit_impl_piece(text, length, i), 0xD6E8FEB86659FD93u);
        hash = lmkit_impl_fold(hash, 0x9E3779B97F4A7C15u);
    }
    return hash;
}

static inline const char *lmkit_spelling(const lmkit_model *model, uint32_t word, size_t *length) {
    uint32_t start = 0, stop = 0;
    if (word < model->n_words) {
        start = lmkit_impl_u32(model->word_offsets, word);
        stop = lmkit_impl_u32(model->word_offsets, (size_t)word + 1);
    }
    if (start > stop || stop > model->word_text_size) start = stop = 0;
    *length = stop - start;
    return (const char *)model->word_text + start;
}

static inline uint32_t lmkit_word(const lmkit_model *model, const char *text, size_t length) {
    const unsigned char *bytes = (const unsigned char *)text;
    if (!length) return LMKIT_UNK;
    uint64_t low = lmkit_impl_piece(bytes, length, 0), high = lmkit_impl_piece(bytes, length, 8);
    uint64_t hash = lmkit_impl_word_hash(bytes, length, low, high);
    for (size_t probe = 0; probe < 2 * LMKIT_IMPL_NEAR; probe++) {
        size_t slot = (size_t)lmkit_impl_word_probe(bytes, length, hash, probe) & model->word_mask;
        uint32_t word = lmkit_impl_u32(model->word_slots, slot);
        if (word >= model->n_words) break;
        size_t spelt;
        const char *spelling = lmkit_spelling(model, word, &spelt);
        if (spelt == length && memcmp(spelling, text, length) == 0) return word;
    }
    return LMKIT_UNK;
}

/* Tables */

/* Where an n-gram's search starts, and what it looks for. */
typedef struct lmkit_impl_place {
    uint32_t bucket;
    uint32_t tag;
} lmkit_impl_place;

static inline uint32_t lmkit_impl_mix(uint32_t tag) {
    tag *= 0x9E3779B1u;
    return (tag ^ tag >> 15) * 0x85EBCA6Bu;
}

/* An n-gram's key is its context's slot times the number of words, plus its last word. Its tag is the key's
 * low 31 bits, with the top bit set so that it differs from an empty lane. The mixed tag is a point on a
 * circle of 2^32, and the rest of the key moves that point on by so many strides. The point gives the home.
 * So keys with the same tag are a stride apart. A table is built so that no search goes that far, which
 * makes a match exact, and lets the key be worked out again from its bucket and its tag. */
static inline lmkit_impl_place lmkit_impl_locate(const lmkit_impl_table *table, uint32_t context,
                                                 uint32_t word) {
    uint64_t key = (uint64_t)context * table->n_words + word;
    lmkit_impl_place place;
    place.tag = (uint32_t)key | 0x80000000u;
    uint32_t point = lmkit_impl_mix(place.tag) + (uint32_t)(key >> 31) * table->stride;
    place.bucket = (uint32_t)((uint64_t)point * table->homes >> 32);
    return place;
}

static inline const unsigned char *lmkit_impl_bucket(const lmkit_impl_table *table, uint32_t index) {
    return table->buckets + (size_t)index * LMKIT_IMPL_LINE;
}

/* A bucket has 16 numbers: its lanes' tags, 32 flags, the lanes' probabilities, and their back-offs. */
static inline uint32_t lmkit_impl_prob_index(uint32_t lanes, uint32_t lane) { return lanes + 1 + lane; }

static inline uint32_t lmkit_impl_backoff_index(uint32_t lane) { return 2 * LMKIT_IMPL_LANES + 1 + lane; }

/* A full bucket sets this flag when it sends an n-gram with the tag on to the next. */
static inline uint32_t lmkit_impl_flag(uint32_t tag) { return (uint32_t)1 << (tag * 0x9E3779B1u >> 27); }

static inline size_t lmkit_impl_goes_on(const unsigned char *bucket, uint32_t lanes, uint32_t tag) {
    return (lmkit_impl_u32(bucket, lanes) & lmkit_impl_flag(tag)) != 0;
}

/* Bit i is whether lane i holds the tag. */
static inline uint32_t lmkit_impl_hits(const unsigned char *bucket, uint32_t lanes, uint32_t tag) {
    uint32_t hits = 0;
#ifdef LMKIT_IMPL_SSE2
    __m128i wanted = _mm_set1_epi32((int)tag);
    __m128i low = _mm_cmpeq_epi32(_mm_loadu_si128((const __m128i *)(const void *)bucket), wanted);
    __m128i high = _mm_cmpeq_epi32(_mm_loadu_si128((const __m128i *)(const void *)(bucket + 16)), wanted);
    __m128i both = _mm_packs_epi32(low, high);
    hits = (uint32_t)_mm_movemask_epi8(_mm_packs_epi16(both, both)) & ((1u << lanes) - 1);
#else
    for (uint32_t lane = 0; lane < lanes; lane++) {
        hits |= (uint32_t)(lmkit_impl_u32(bucket, lane) == tag) << lane;
    }
#endif
    return hits;
}

/* The lowest bit that is set. There must be one. */
static inline uint32_t lmkit_impl_first(uint32_t hits) {
#ifdef __GNUC__
    return (uint32_t)__builtin_ctz(hits);
#else
    uint32_t lane = 0;
    while (!(hits >> lane & 1)) lane++;
    return lane;
#endif
}

/* Fill in all of a table but its buckets, given the tables below it. Return 0 if it cannot be. */
static inline int lmkit_impl_shape(lmkit_impl_table *table, uint64_t homes, uint64_t reach, uint32_t contexts,
                                   uint32_t n_words, int is_top) {
    table->homes = (uint32_t)homes;
    table->reach = (uint32_t)reach;
    table->lanes = is_top ? LMKIT_IMPL_TOP_LANES : LMKIT_IMPL_LANES;
    table->contexts = contexts;
    table->n_words = n_words;
    table->stride = (uint32_t)(0xFFFFFFFFu / (((uint64_t)contexts * n_words >> 31) + 2));
    return homes >= 1 && homes <= LMKIT_IMPL_MAX_HOMES && reach <= LMKIT_IMPL_MAX_REACH;
}

static inline uint32_t lmkit_impl_slots(const lmkit_impl_table *table) {
    return (table->homes + table->reach) * table->lanes;
}

/* Opening */

/* The part of a file that is still to be read. */
typedef struct lmkit_impl_rest {
    const unsigned char *next;
    size_t size;
    int is_short;
} lmkit_impl_rest;

/* Take the next array with its padding. */
static inline const unsigned char *lmkit_impl_take(lmkit_impl_rest *rest, uint64_t count, size_t item_size) {
    const unsigned char *array = rest->next;
    if (count > rest->size / LMKIT_IMPL_LINE * (LMKIT_IMPL_LINE / item_size)) {
        rest->is_short = 1;
        return array;
    }
    size_t size = ((size_t)count * item_size + LMKIT_IMPL_LINE - 1) / LMKIT_IMPL_LINE * LMKIT_IMPL_LINE;
    rest->next += size;
    rest->size -= size;
    return array;
}

static inline const char *lmkit_open(lmkit_model *model, const void *bytes, size_t size) {
    static const char cut_short[] = "the file is cut short; copy it again";
    static const char damaged[] = "the file is damaged; copy it again, and check it with `lmkit verify`";
    static const char too_new[] = "the file's format is newer than this lmkit.h; upgrade it";
    static const unsigned char one[4] = {1, 0, 0, 0};
    enum { PREAMBLE = 24 }; /* bytes before the JSON header */
    enum { FIXED = 5 };     /* items of the directory before those of the tables */
    lmkit_impl_rest rest = {(const unsigned char *)bytes, size, 0};

    memset(model, 0, sizeof *model);
    if (lmkit_impl_u32(one, 0) != 1) return "lmkit.h needs a little-endian processor";
    if (size < PREAMBLE || memcmp(bytes, "\x89lmkit\r\n", 8) != 0) {
        return "this is no lmkit model; decompress it, or convert it with `lmkit load-arpa --hashed`";
    }
    if (lmkit_impl_u32(rest.next, 2) > 2) return too_new;
    lmkit_impl_take(&rest, (uint64_t)PREAMBLE + lmkit_impl_u32(rest.next, 3), 1);
    if (rest.is_short || rest.size < LMKIT_IMPL_LINE) return cut_short;

    const unsigned char *directory = rest.next;
    if (memcmp(directory, "hashed", 6) != 0) {
        return "the model is not hashed; convert it with `lmkit load-arpa --hashed`";
    }
    if (memcmp(directory, "hashed 1", 8) != 0) return too_new;
    uint64_t order = lmkit_impl_u64(directory, 1), n_words = lmkit_impl_u64(directory, 2);
    uint64_t text_size = lmkit_impl_u64(directory, 3), word_slots = lmkit_impl_u64(directory, 4);
    if (order < 1 || order > 64 || n_words <= LMKIT_EOS || n_words >> 31) return damaged;
    if (!word_slots || word_slots & (word_slots - 1)) return damaged;
    if (order > LMKIT_MAX_ORDER) return "the model's order is above LMKIT_MAX_ORDER; define that higher";
    lmkit_impl_take(&rest, FIXED + 2 * (order - 1), 8);
    if (rest.is_short) return cut_short;

    model->word_text = lmkit_impl_take(&rest, text_size, 1);
    model->word_offsets = lmkit_impl_take(&rest, n_words + 1, 4);
    model->word_slots = lmkit_impl_take(&rest, word_slots, 4);
    model->word_text_size = (size_t)text_size;
    model->word_mask = (size_t)word_slots - 1;
    model->unigrams = lmkit_impl_take(&rest, n_words, 8);
    for (uint32_t k = 0; k + 1 < order; k++) {
        lmkit_impl_table *table = &model->tables[k];
        uint64_t homes = lmkit_impl_u64(directory, FIXED + 2 * k);
        uint64_t reach = lmkit_impl_u64(directory, FIXED + 2 * k + 1);
        uint32_t contexts = k ? lmkit_impl_slots(table - 1) : (uint32_t)n_words;
        int is_top = k + 2 == order;
        if (!lmkit_impl_shape(table, homes, reach, contexts, (uint32_t)n_words, is_top)) return damaged;
        table->buckets = lmkit_impl_take(&rest, homes + reach, LMKIT_IMPL_LINE);
    }
    if (rest.is_short) return cut_short;
    model->order = (uint32_t)order;
    model->n_words = (uint32_t)n_words;
    return NULL;
}

/* Single steps */

/* The bits of the back-off of the (k + 1)-gram in a slot. */
static inline uint32_t lmkit_impl_backoff(const lmkit_model *model, uint32_t k, uint32_t slot) {
    if (!k) return lmkit_impl_u32(model->unigrams, 2 * (size_t)slot + 1);
    const unsigned char *bucket = lmkit_impl_bucket(&model->tables[k - 1], slot / LMKIT_IMPL_LANES);
    return lmkit_impl_u32(bucket, lmkit_impl_backoff_index(slot % LMKIT_IMPL_LANES));
}

/* Return the lane of an n-gram and move `place` to its bucket, or return the table's `lanes`. */
static inline uint32_t lmkit_impl_find(const lmkit_impl_table *table, lmkit_impl_place *place) {
    for (uint32_t left = table->reach;; left--, place->bucket++) {
        const unsigned char *bucket = lmkit_impl_bucket(table, place->bucket);
        uint32_t hits = lmkit_impl_hits(bucket, table->lanes, place->tag);
        if (hits) return lmkit_impl_first(hits);
        if (!left || !lmkit_impl_goes_on(bucket, table->lanes, place->tag)) return table->lanes;
    }
}

/* As lmkit_advance for a word of the model, and write the length of its match. <s> gets its score. */
static inline float lmkit_impl_step(const lmkit_model *model, const lmkit_state *before, uint32_t word,
                                    lmkit_state *after, uint32_t *length) {
    lmkit_impl_place places[LMKIT_MAX_ORDER - 1];
    uint32_t contexts[LMKIT_MAX_ORDER - 1];
    uint32_t n, k;
    /* The state gives all the buckets at once, so their reads from memory overlap. */
    for (n = 0; n + 1 < model->order && before->slots[n] - 1 < model->tables[n].contexts; n++) {
        contexts[n] = before->slots[n] - 1;
        places[n] = lmkit_impl_locate(&model->tables[n], contexts[n], word);
        LMKIT_IMPL_PREFETCH(lmkit_impl_bucket(&model->tables[n], places[n].bucket));
    }
    uint32_t prob = lmkit_impl_u32(model->unigrams, 2 * (size_t)word);
    uint32_t kept = model->order > 1 && lmkit_impl_backoff(model, 0, word) != LMKIT_IMPL_DEAD_END;
    memset(after, 0, sizeof *after);
    after->slots[0] = word + 1;
    for (k = 0; k < n && word != LMKIT_BOS; k++) {
        const lmkit_impl_table *table = &model->tables[k];
        uint32_t lane = lmkit_impl_find(table, &places[k]);
        if (lane == table->lanes) break;
        const unsigned char *bucket = lmkit_impl_bucket(table, places[k].bucket);
        prob = lmkit_impl_u32(bucket, lmkit_impl_prob_index(table->lanes, lane));
        if (k + 2 < model->order) {
            after->slots[k + 1] = places[k].bucket * LMKIT_IMPL_LANES + lane + 1;
            if (lmkit_impl_u32(bucket, lmkit_impl_backoff_index(lane)) != LMKIT_IMPL_DEAD_END) kept = k + 2;
        }
    }
    *length = k + 1;
    /* Without its dead ends, a state is equal to more others. */
    while (kept < LMKIT_MAX_ORDER - 1 && after->slots[kept]) after->slots[kept++] = 0;
    float score = lmkit_impl_float(prob);
    for (; k < n; k++) score += lmkit_impl_float(lmkit_impl_backoff(model, k, contexts[k]));
    return score;
}

static inline float lmkit_advance(const lmkit_model *model, const lmkit_state *before, uint32_t word,
                                  lmkit_state *after) {
    uint32_t length;
    if (word >= model->n_words) word = LMKIT_UNK;
    float score = lmkit_impl_step(model, before, word, after, &length);
    return word == LMKIT_BOS ? 0.0f : score;
}

static inline void lmkit_start(const lmkit_model *model, lmkit_state *state) {
    memset(state, 0, sizeof *state);
    lmkit_advance(model, state, LMKIT_BOS, state);
}

/* Batches */

/* Tokens that go through the orders together, so that their reads from memory overlap. The first four
 * arrays are by token; an item more is for the token that follows the last. */
typedef struct lmkit_impl_window {
    uint32_t words[LMKIT_IMPL_WINDOW];
    float scores[LMKIT_IMPL_WINDOW + 1];
    uint8_t lengths[LMKIT_IMPL_WINDOW + 1];    /* of the longest match so far */
    uint32_t contexts[LMKIT_IMPL_WINDOW + 1];  /* the slot of the context that is searched next */
    /* The tokens to search for; afterwards, those that were found, with their slots and back-offs. */
    uint16_t tokens[LMKIT_IMPL_WINDOW];
    uint32_t slots[LMKIT_IMPL_WINDOW];
    uint32_t backoffs[LMKIT_IMPL_WINDOW];
    uint16_t others[LMKIT_IMPL_WINDOW];        /* a list that lasts for one pass */
} lmkit_impl_window;

/* How far a search of one order has come. */
typedef struct lmkit_impl_pass {
    lmkit_impl_table table;
    uint8_t length;   /* of the table's n-grams */
    size_t found;
    size_t going_on;  /* tokens in `others` whose searches go on to the next bucket */
} lmkit_impl_pass;

/* Look into one bucket for a token. */
LMKIT_IMPL_INLINE void lmkit_impl_probe(lmkit_impl_pass *pass, lmkit_impl_window *window, uint16_t token,
                                        lmkit_impl_place place) {
    const unsigned char *bucket = lmkit_impl_bucket(&pass->table, place.bucket);
    uint32_t lanes = pass->table.lanes, hits = lmkit_impl_hits(bucket, lanes, place.tag);
    if (hits) {
        uint32_t lane = lmkit_impl_first(hits);
        window->scores[token] = lmkit_impl_float(lmkit_impl_u32(bucket, lmkit_impl_prob_index(lanes, lane)));
        window->lengths[token] = pass->length;
        if (lanes == LMKIT_IMPL_TOP_LANES) return;
        window->tokens[pass->found] = token;
        window->slots[pass->found] = place.bucket * lanes + lane;
        window->backoffs[pass->found++] = lmkit_impl_u32(bucket, lmkit_impl_backoff_index(lane));
    } else {
        size_t goes_on = lmkit_impl_goes_on(bucket, lanes, place.tag);
        LMKIT_IMPL_PREFETCH(bucket + goes_on * LMKIT_IMPL_LINE);
        window->others[pass->going_on] = token;
        pass->going_on += goes_on;
    }
}

LMKIT_IMPL_INLINE lmkit_impl_place lmkit_impl_request(const lmkit_impl_table *table,
                                                      const lmkit_impl_window *window, uint16_t token) {
    lmkit_impl_place place = lmkit_impl_locate(table, window->contexts[token], window->words[token]);
    LMKIT_IMPL_PREFETCH(lmkit_impl_bucket(table, place.bucket));
    return place;
}

LMKIT_IMPL_INLINE size_t lmkit_impl_search(const lmkit_model *model, uint32_t k, uint32_t lanes,
                                           lmkit_impl_window *window, size_t n) {
    enum { RING = 64 }; /* a power of two above LMKIT_IMPL_AHEAD */
    lmkit_impl_place requested[RING];
    lmkit_impl_pass pass = {model->tables[k], (uint8_t)(k + 2), 0, 0};
    pass.table.lanes = lanes;
    for (size_t i = 0; i < LMKIT_IMPL_AHEAD && i < n; i++) {
        requested[i] = lmkit_impl_request(&pass.table, window, window->tokens[i]);
    }
    for (size_t i = 0, ahead = LMKIT_IMPL_AHEAD; i < n; i++, ahead++) {
        if (ahead < n) {
            requested[ahead % RING] = lmkit_impl_request(&pass.table, window, window->tokens[ahead]);
        }
        lmkit_impl_probe(&pass, window, window->tokens[i], requested[i % RING]);
    }
    for (uint32_t step = 1; pass.going_on && step <= pass.table.reach; step++) {
        n = pass.going_on;
        pass.going_on = 0;
        for (size_t i = 0; i < n; i++) {
            uint16_t token = window->others[i];
            uint32_t context = window->contexts[token];
            lmkit_impl_place place = lmkit_impl_locate(&pass.table, context, window->words[token]);
            place.bucket += step;
            lmkit_impl_probe(&pass, window, token, place);
        }
    }
    return pass.found;
}

/* Search the (k + 2)-grams for the first n `tokens`, and set the scores and lengths of those that are there.
 * Below the top order, list them too, and return how many they are. */
static inline size_t lmkit_impl_find_all(const lmkit_model *model, uint32_t k, lmkit_impl_window *window,
                                         size_t n) {
    /* Each call is compiled with its own number of lanes. */
    if (k + 2 == model->order) return lmkit_impl_search(model, k, LMKIT_IMPL_TOP_LANES, window, n);
    return lmkit_impl_search(model, k, LMKIT_IMPL_LANES, window, n);
}

/* Score the tokens that have no bigram. The other unigrams are never read. */
static inline void lmkit_impl_score_unigrams(const lmkit_model *model, lmkit_impl_window *window, size_t n) {
    size_t listed = 0;
    for (size_t token = 0; token < n; token++) {
        window->others[listed] = (uint16_t)token;
        listed += window->lengths[token] == 1;
    }
    for (size_t i = 0; i < listed; i++) {
        size_t token = window->others[i];
        uint32_t context = window->contexts[token];
        float score = lmkit_impl_float(lmkit_impl_u32(model->unigrams, 2 * (size_t)window->words[token]));
        if (context < model->n_words && model->order > 1) {
            score += lmkit_impl_float(lmkit_impl_backoff(model, 0, context));
        }
        window->scores[token] = score;
    }
}

/* Score the first n words of a window from the empty context, one order at a time. */
static inline void lmkit_impl_score_window(const lmkit_model *model, lmkit_impl_window *window, size_t n) {
    const uint32_t n_words = model->n_words, *ids = window->words;
    size_t listed = 0;
    memset(window->scores, 0, (n + 1) * sizeof(float));
    for (size_t i = 0; i < n; i++) window->lengths[i] = (ids[i] < n_words) & (ids[i] != LMKIT_BOS);
    window->lengths[n] = 0;
    window->contexts[0] = n_words;
    memcpy(window->contexts + 1, ids, n * sizeof(uint32_t));
    for (size_t token = 0; token < n; token++) {
        window->tokens[listed] = (uint16_t)token;
        listed += window->lengths[token] & (window->contexts[token] < n_words);
    }
    size_t found = model->order > 1 ? lmkit_impl_find_all(model, 0, window, listed) : 0;
    lmkit_impl_score_unigrams(model, window, n);
    /* Each match is a context of the next token, which pays its back-off unless a longer match replaces the
     * score. That can exist only if its suffix does, so the next token must have come as far as this one. */
    for (uint32_t k = 1; found; k++) {
        listed = 0;
        for (size_t i = 0; i < found; i++) {
            size_t next = (size_t)window->tokens[i] + 1;
            window->scores[next] += lmkit_impl_float(window->backoffs[i]);
            window->contexts[next] = window->slots[i];
            window->tokens[listed] = (uint16_t)next;
            listed += (window->lengths[next] == k + 1) & (window->backoffs[i] != LMKIT_IMPL_DEAD_END);
        }
        found = lmkit_impl_find_all(model, k, window, listed);
    }
}

/* As lmkit_score, with `stray` for each id that the model does not have. If it lacks that too, such a
 * token starts an empty context, and gets 0 and 0. */
static inline void lmkit_impl_score(const lmkit_model *model, const uint32_t *ids, size_t n, uint32_t stray,
                                    float *scores, uint8_t *lengths) {
    const uint32_t n_words = model->n_words;
    lmkit_impl_window window;
    for (size_t done = 0; done < n;) {
        /* A window starts with the last few tokens of the one before, in place of a state. */
        size_t again = done ? model->order - 1 : 0;
        size_t fresh = n - done < LMKIT_IMPL_WINDOW - again ? n - done : LMKIT_IMPL_WINDOW - again;
        const uint32_t *part = ids + done - again;
        for (size_t i = 0; i < again + fresh; i++) window.words[i] = part[i] < n_words ? part[i] : stray;
        lmkit_impl_score_window(model, &window, again + fresh);
        for (size_t i = 0; i < fresh; i++) {
            float score = window.scores[again + i];
            scores[done + i] = window.lengths[again + i] ? score : 0.0f;
        }
        if (lengths) memcpy(lengths + done, window.lengths + again, fresh);
        done += fresh;
    }
}

static inline void lmkit_score(const lmkit_model *model, const uint32_t *ids, size_t n, float *scores,
                               uint8_t *lengths) {
    lmkit_impl_score(model, ids, n, LMKIT_UNK, scores, lengths);
}

#endif
