cdef enum:
    SENTENCE = 64     # how many tokens of the current sentence a state holds
    DOCUMENT = 2048   # how many tokens of a document are remembered
    CAPACITY = 2 * DOCUMENT
    MAX_CLUSTERINGS = 16
    FADINGS = 2       # the near past and the far past
    MATCHES = 4       # followers are grouped by how many words of their context match: 1, 2, 3, or more
    CACHE_TERMS = 1 + FADINGS + FADINGS * MATCHES
    CACHE_FEATURES = CACHE_TERMS + 3

# The latest tokens, oldest first. history.pxi describes the caches that are read from them.
cdef struct History:
    int window  # how many tokens count: SENTENCE or DOCUMENT
    int size
    int in_sentence  # how many of the last tokens belong to the current sentence; at most SENTENCE
    int n_clusterings
    word_t words[CAPACITY + 64]  # A search reads whole blocks.
    uint16_t classes[MAX_CLUSTERINGS][CAPACITY]

# Where one word occurs in a history. The last token is at distance 1.
cdef struct Places:
    int size
    int16_t distances[DOCUMENT]
    uint8_t matches[DOCUMENT]  # see `describe`


cdef void clear(History* history, int window, int n_clusterings) noexcept nogil
# Copy a history, but for its current sentence.
cdef void copy_earlier(const History* history, History* out) noexcept nogil
cdef void append(History* history, word_t word, const uint16_t* classes) noexcept nogil
cdef void find(const History* history, word_t word, Places* places) noexcept nogil
# The same for the last token, as `find` gave it before that token was appended.
cdef void find_last(const History* history, Places* places) noexcept nogil
# The faded count of a class.
cdef float class_count(const History* history, int clustering, uint16_t key, int fading) noexcept nogil

# Write the caches' masses, and their features, which are all above 0. `last` is as `find_last` gives it.
# Return the word that followed the longest match, or NO_WORD.
cdef word_t describe(const History* history, Places* last, float* masses, float* features) noexcept nogil
# After `describe`, write a word's count in each cache. Items 1 to FADINGS are those of the whole past.
cdef void word_terms(const History* history, const Places* last, const Places* own, word_t word,
                     float* terms) noexcept nogil
# Turn those counts into terms.
cdef void scale_terms(const float* features, float* terms) noexcept nogil
# After `describe`, add the sum of each word's terms, under the given weights, to its probability.
cdef void add_terms(const History* history, const Places* last, const float* features, const float* weights,
                    double* probs) noexcept nogil
# Add each token's faded count to its class's item.
cdef void add_counts(const History* history, int fading, int clustering, float* out) noexcept nogil
# Add each token's faded count, times its class's scale, to its word's probability.
cdef void add_scaled(const History* history, int fading, int clustering, const float* scales,
                     double* probs) noexcept nogil
