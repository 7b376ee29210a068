# A state is `state_size` of these, and holds what a scorer must know of the sentence so far. It can be
# copied and compared as plain bytes. All zeros is the empty context.
ctypedef int64_t state_t

cdef struct Step:
    float log_prob  # log10
    int length      # of the longest n-gram that matched; at least 1

# A tokenizer's order of ids.
cdef struct Renumbering:
    const word_t* ids      # for each word, the id that has the same score, or NO_WORD
    const float* unigrams  # by id: the log10 probability after the empty context
    int64_t size           # the number of ids


# The interface of every kind of model. No method reads outside the model's arrays, whatever those or a
# state hold. Only score_ids and new_document change a scorer, and only one that follows the document.
cdef class Scorer:
    cdef readonly int order
    cdef readonly Py_ssize_t n_words
    cdef readonly int state_size
    cdef readonly bint follows_document  # it remembers what score_ids has seen, so threads cannot share it

    # Score running text, from the empty context. <s> and NO_WORD start a new context, and get 0 for both
    # the score and the length. Every other token gets a length of at least 1.
    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores, uint8_t* lengths) except -1 nogil
    # Forget the document so far.
    cdef void new_document(self) noexcept nogil
    # Score one word < n_words, and write the state after it. `after` may be `before`. <s> starts a sentence.
    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil
    # Hash what a state says of the last order - 1 words. A search merges the hypotheses whose keys are equal.
    cdef uint64_t context_key(self, const state_t* state) noexcept nogil
    # Write the probabilities of all n_words words. That of <s> is 0.
    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil
    # Write their log10 times `scale`, which is positive; -inf for <s>. By default this calls next_probs.
    cdef int next_scores(self, const state_t* state, float scale, float* scores) except -1 nogil
    # A shortcut that a kind may have: write those scores straight to a tokenizer's ids, or return False.
    cdef int renumbered_scores(self, const state_t* state, float scale, const Renumbering* order,
                               float* by_id) except -1 nogil

    # Return a pointer to a state that Python passed, after checking its size.
    cdef const state_t* checked(self, const state_t[::1] state) except NULL


cdef int refuse_state() except -1 nogil
cdef void* allocate(size_t size) except NULL nogil


# A model on a trie keeps, as item k of its state, one more than the index of the last k + 1 words.
cdef inline int read_nodes(const state_t* state, int size, const int64_t* limits,
                           int64_t* nodes) except -1 nogil:
    """Unpack such a state, given the number of n-grams of each order. Return the number of nodes."""
    cdef int k
    for k in range(size):
        if not state[k]:
            return k
        if not 0 < state[k] <= limits[k]:
            return refuse_state()
        nodes[k] = state[k] - 1
    return size


cdef inline void write_nodes(const int64_t* nodes, int n, state_t* state, int size) noexcept nogil:
    cdef int k
    for k in range(size):
        state[k] = nodes[k] + 1 if k < n else 0


# A scorer whose n-grams lie in a trie. It scores running text a window at a time.
cdef class TrieScorer(Scorer):
    cdef TrieSearch search

    # Score n tokens whose n-grams have been matched.
    cdef void score_window(self, const Window* window, int n, const uint8_t* lengths,
                           float* scores) noexcept nogil
