"""The caches of a gated mixture. Each is a set of earlier tokens, whose counts fade with their distance d.

    term(w) = count(w) / (total + 1/2), where a token counts h / (h + d)

Three caches hold all tokens: of the sentence without fading, of the near past, and of the far past. The
others hold the tokens that followed the last word, by the length of the context that matches and by the
fading. Stored models rely on the constants here, so they are part of the file format.
"""

cdef enum:
    ONE = 32767  # A count is a whole multiple of 1 / ONE, so its sums are exact in any order.
    LONGEST = 16  # No match is followed further.
    FIRST_FOLLOWERS = 1 + FADINGS  # the first cache of followers

cdef int[FADINGS] HALF_WAY = [20, 300]
cdef int[FADINGS] REACH = [256, DOCUMENT]  # Tokens that are further back do not count.
cdef float SPARE = 0.5
cdef float LEAST = 0.003  # is added to the totals among the features, since their logarithms are taken
cdef int16_t[FADINGS][DOCUMENT] COUNTS  # item DOCUMENT - d is for the distance d
cdef float[FADINGS][DOCUMENT + 1] COUNT_AT
cdef float[FADINGS][DOCUMENT + 1] COUNT_UP_TO


cdef void fill_tables() noexcept:
    cdef int fading, d, total
    for fading in range(FADINGS):
        total = 0
        for d in range(1, DOCUMENT + 1):
            if d <= REACH[fading]:
                COUNTS[fading][DOCUMENT - d] = ONE * HALF_WAY[fading] // (HALF_WAY[fading] + d)
            total += COUNTS[fading][DOCUMENT - d]
            COUNT_AT[fading][d] = <double>COUNTS[fading][DOCUMENT - d] / <double>ONE
            COUNT_UP_TO[fading][d] = <double>total / <double>ONE


fill_tables()


cdef inline int length_of(const History* history) noexcept nogil:
    return min(history.size, history.window)


cdef void clear(History* history, int window, int n_clusterings) noexcept nogil:
    history.window = window
    history.n_clusterings = n_clusterings
    history.size = history.in_sentence = 0


cdef void move_tokens(const History* history, int stop, int n, History* out) noexcept nogil:
    cdef int j
    memmove(out.words, &history.words[stop - n], n * sizeof(word_t))
    for j in range(history.n_clusterings):
        memmove(out.classes[j], &history.classes[j][stop - n], n * sizeof(uint16_t))
    out.size = n


cdef void copy_earlier(const History* history, History* out) noexcept nogil:
    cdef int stop = history.size - history.in_sentence
    clear(out, history.window, history.n_clusterings)
    move_tokens(history, stop, min(stop, history.window), out)


cdef void append(History* history, word_t word, const uint16_t* classes) noexcept nogil:
    cdef int j
    if history.size == CAPACITY:
        move_tokens(history, CAPACITY, history.window + SENTENCE, history)
    history.words[history.size] = word
    for j in range(history.n_clusterings):
        history.classes[j][history.size] = classes[j]
    history.size += 1
    history.in_sentence = min(history.in_sentence + 1, <int>SENTENCE)


cdef void search(const word_t* end, int length, word_t word, Places* places) noexcept nogil:
    cdef const word_t* block
    cdef uint64_t hits
    cdef int n = 0
    while length > 0:
        block = end - length
        hits = (equal_mask(block, word) | equal_mask(block + 16, word) << 16
                | <uint64_t>(equal_mask(block + 32, word) | equal_mask(block + 48, word) << 16) << 32)
        if length < 64:
            hits &= (<uint64_t>1 << length) - 1
        while hits:
            places.distances[n] = length - lowest_bit(hits)
            hits &= hits - 1
            n += 1
        length -= 64
    places.size = n


cdef void find(const History* history, word_t word, Places* places) noexcept nogil:
    search(&history.words[history.size], length_of(history), word, places)


cdef void find_last(const History* history, Places* places) noexcept nogil:
    cdef int last = history.size - 1
    places.size = 0
    if last > 0:
        search(&history.words[last], length_of(history) - 1, history.words[last], places)


cdef float class_count(const History* history, int clustering, uint16_t key, int fading) noexcept nogil:
    cdef int n = min(length_of(history), REACH[fading])
    cdef int32_t total
    weigh_shorts(&history.classes[clustering][history.size - n], key, &COUNTS[fading][DOCUMENT - n], n,
                 &total)
    return <float>total / <float>ONE


cdef inline int cache_of(const Places* last, int i) noexcept nogil:
    """The first of the caches that hold the token after a place of the last word."""
    return FIRST_FOLLOWERS + FADINGS * (min(last.matches[i], <int>MATCHES) - 1)


cdef word_t describe(const History* history, Places* last, float* masses, float* features) noexcept nogil:
    # The last word's places were found one token ago, so their distances are now those of its followers.
    cdef const word_t* end = &history.words[history.size]
    cdef word_t likeliest = NO_WORD
    cdef int i, d, n, fading, reach, longest = 0
    cdef float agreeing = 0, total = 0
    if last.size and last.distances[0] == history.window:  # That place has just left the window.
        last.size -= 1
        memmove(last.distances, &last.distances[1], last.size * sizeof(int16_t))
    masses[0] = history.in_sentence
    for fading in range(FADINGS):
        masses[1 + fading] = COUNT_UP_TO[fading][length_of(history)]
    for i in range(FIRST_FOLLOWERS, CACHE_TERMS):
        masses[i] = 0
    for i in range(last.size):
        d = last.distances[i]
        reach = min(length_of(history) - d, <int>LONGEST)
        n = 1
        while n < reach and end[-1 - n] == end[-1 - n - d]:
            n += 1
        last.matches[i] = n
        for fading in range(FADINGS):
            masses[cache_of(last, i) + fading] += COUNT_AT[fading][d]
        if n >= longest:
            longest = n
            likeliest = end[-d]
    for i in range(last.size):
        d = last.distances[i]
        total += COUNT_AT[FADINGS - 1][d]
        agreeing += COUNT_AT[FADINGS - 1][d] * (end[-d] == likeliest)
    for i in range(CACHE_TERMS):
        features[i] = masses[i] + LEAST
        masses[i] /= features[i] + SPARE
    features[CACHE_TERMS] = longest + 1
    features[CACHE_TERMS + 1] = agreeing + SPARE
    features[CACHE_TERMS + 2] = total - agreeing + SPARE
    return likeliest


cdef void word_terms(const History* history, const Places* last, const Places* own, word_t word,
                     float* terms) noexcept nogil:
    cdef const word_t* end = &history.words[history.size]
    cdef int totals[FADINGS]
    cdef int i, fading, in_sentence = 0
    memset(terms, 0, CACHE_TERMS * sizeof(float))
    if not own.size:
        return
    memset(totals, 0, sizeof(totals))
    for i in range(own.size):
        in_sentence += own.distances[i] <= history.in_sentence
        for fading in range(FADINGS):
            totals[fading] += COUNTS[fading][DOCUMENT - own.distances[i]]
    terms[0] = in_sentence
    for fading in range(FADINGS):
        terms[1 + fading] = <float>totals[fading] / <float>ONE
    for i in range(last.size):
        if end[-last.distances[i]] == word:
            for fading in range(FADINGS):
                terms[cache_of(last, i) + fading] += COUNT_AT[fading][last.distances[i]]


cdef void scale_terms(const float* features, float* terms) noexcept nogil:
    cdef int i
    for i in range(CACHE_TERMS):
        terms[i] /= features[i] + SPARE


cdef void add_terms(const History* history, const Places* last, const float* features, const float* weights,
                    double* probs) noexcept nogil:
    cdef const word_t* end = &history.words[history.size]
    cdef double scales[CACHE_TERMS]
    cdef int i, d, fading
    for i in range(CACHE_TERMS):
        scales[i] = weights[i] / (features[i] + SPARE)
    for d in range(1, length_of(history) + 1):
        probs[end[-d]] += scales[0] * (d <= history.in_sentence)
        for fading in range(FADINGS):
            probs[end[-d]] += scales[1 + fading] * COUNT_AT[fading][d]
    for i in range(last.size):
        d = last.distances[i]
        for fading in range(FADINGS):
            probs[end[-d]] += scales[cache_of(last, i) + fading] * COUNT_AT[fading][d]


cdef void add_counts(const History* history, int fading, int clustering, float* out) noexcept nogil:
    cdef int d
    for d in range(1, length_of(history) + 1):
        out[history.classes[clustering][history.size - d]] += COUNT_AT[fading][d]


cdef void add_scaled(const History* history, int fading, int clustering, const float* scales,
                     double* probs) noexcept nogil:
    cdef int d, at
    for d in range(1, length_of(history) + 1):
        at = history.size - d
        probs[history.words[at]] += COUNT_AT[fading][d] * scales[history.classes[clustering][at]]
