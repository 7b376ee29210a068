# The suffixes of a context. Entry k is for the suffix of k words.
cdef struct Suffixes:
    int longest
    int64_t node[MAX_ORDER]
    Range children[MAX_ORDER]
    double penalty[MAX_ORDER]  # the sum of the longer suffixes' log back-offs

# Neighbouring n-grams of one order. The pointers go into the model's columns, or into the buffers here.
cdef struct Run:
    const Suffixes* suffixes  # set by the caller: the n-grams are children of one of these
    int64_t size
    const word_t* words
    const float* log_probs
    word_t word_buffer[BATCH]
    float log_prob_buffer[BATCH]


# The back-off rule over any trie. A subclass says where the values lie, and scores windows in its own way.
cdef class BackoffScorer(TrieScorer):
    cdef const double* unigram_probs  # NULL until next_probs first needs them
    cdef object _unigram_probs
    cdef object _unigram_ceilings     # None until `top` first needs them
    cdef tuple _unigram_powers        # the last power that `powers` was given, and its column

    # The values of an n-gram of order k + 1. There is no back-off at the top order.
    cdef float log_prob(self, int k, int64_t node) noexcept nogil
    cdef float log_backoff(self, int k, int64_t node) noexcept nogil
    # Read n-grams of order k + 1 from `first` on: at least one, and none from `stop` on.
    cdef void read(self, int k, int64_t first, int64_t stop, Run* run) noexcept nogil
    # Whether a word is a child of the suffix of k >= 1 words.
    cdef bint follows(self, const Suffixes* suffixes, int k, word_t word) noexcept nogil
    # Start fetching from memory what any word's search after n contexts reads first.
    cdef void expect(self, const int64_t* contexts, int n) noexcept nogil

    cdef int bind(self, TrieSearch search) except -1
    cdef int find_suffixes(self, const state_t* state, Suffixes* suffixes) except -1 nogil
    cdef void fill_powers(self, const Suffixes* suffixes, const double* unigrams, double power,
                          double* out) noexcept nogil
    cdef object unigram_powers(self, double power)


cdef class PlainScorer(BackoffScorer):
    cdef readonly TrieView trie
    cdef const float* log_probs[MAX_ORDER]
    cdef const float* log_backoffs[MAX_ORDER]
    cdef list _arrays

    cdef int64_t quantile(self, const state_t* state, double mass) except -2 nogil
