"""What this module uses of lmkit.h."""

cdef extern from "lmkit.h" nogil:
    enum:
        LMKIT_IMPL_LINE
        LMKIT_IMPL_LANES
        LMKIT_IMPL_TOP_LANES
        LMKIT_IMPL_MAX_HOMES
        LMKIT_IMPL_MAX_REACH
        LMKIT_IMPL_WINDOW
    const uint32_t LMKIT_IMPL_DEAD_END

    ctypedef struct lmkit_impl_table:
        const uint8_t* buckets
        uint32_t homes, reach, lanes, contexts, n_words, stride

    ctypedef struct lmkit_model:
        uint32_t order, n_words
        const uint8_t* unigrams
        lmkit_impl_table tables[MAX_ORDER - 1]

    ctypedef struct lmkit_state:
        uint32_t slots[MAX_ORDER - 1]

    ctypedef struct lmkit_impl_place:
        uint32_t bucket, tag

    ctypedef struct lmkit_impl_window:
        uint32_t* words
        float* scores
        uint8_t* lengths
        uint32_t* contexts
        uint16_t* tokens

    void lmkit_impl_score(const lmkit_model* model, const uint32_t* ids, size_t n, uint32_t stray,
                          float* scores, uint8_t* lengths)
    float lmkit_impl_step(const lmkit_model* model, const lmkit_state* before, uint32_t word,
                          lmkit_state* after, uint32_t* length)
    size_t lmkit_impl_find_all(const lmkit_model* model, uint32_t k, lmkit_impl_window* window, size_t n)
    uint32_t lmkit_impl_backoff(const lmkit_model* model, uint32_t k, uint32_t slot)
    float lmkit_impl_float(uint32_t bits)

    bint lmkit_impl_shape(lmkit_impl_table* table, uint64_t homes, uint64_t reach, uint32_t contexts,
                          uint32_t n_words, bint is_top)
    uint32_t lmkit_impl_slots(const lmkit_impl_table* table)
    lmkit_impl_place lmkit_impl_locate(const lmkit_impl_table* table, uint32_t context, uint32_t word)
    uint32_t lmkit_impl_find(const lmkit_impl_table* table, lmkit_impl_place* place)
    uint32_t lmkit_impl_hits(const uint8_t* bucket, uint32_t lanes, uint32_t tag)
    uint32_t lmkit_impl_first(uint32_t hits)
    uint32_t lmkit_impl_mix(uint32_t tag)
    uint32_t lmkit_impl_flag(uint32_t tag)
    uint32_t lmkit_impl_prob_index(uint32_t lanes, uint32_t lane)
    uint32_t lmkit_impl_backoff_index(uint32_t lane)
