"""Scores of tokens under a low-rank model. Nothing here reads outside its arrays, whatever they hold."""

cdef extern from "factors.h" nogil:
    enum: UNIT
    float dot_floats(const uint8_t* a, const uint8_t* b, uint64_t units)
    float dot_codes(const uint8_t* a, const uint8_t* b, uint64_t units)

unit = UNIT

cdef double SUM_ERROR = 1e-6  # more than rounding moves the sum of a distribution

cdef enum:
    PAIRS_AHEAD = 6  # how many products early their vectors are prefetched
    PREFETCHED_BYTES = 1024
    KNOWN = 64  # as many as six bits of a hash can name

cdef struct Row:
    float weight
    uint32_t start  # of its vector, in units
    uint32_t units  # 0 in a slice of rank one, whose dot products are 1

cdef struct Column:
    float weight
    uint32_t start

cdef struct Table:
    const Row* rows
    const Column* columns
    const uint8_t* vectors
    uint64_t nodes
    uint64_t units
    bint coded


cdef void multiply(const Table* table, const int64_t* rows, const int64_t* columns, float* out,
                   int n) noexcept nogil:
    """Set out[i] to the product of rows[i] and columns[i], for n <= BATCH pairs of nodes."""
    cdef const uint8_t* left[BATCH + 1]
    cdef const uint8_t* right[BATCH + 1]
    cdef uint64_t units[BATCH + 1]
    cdef int items[BATCH + 1]
    cdef Row row
    cdef Column column
    cdef uint64_t line
    cdef int i, j, waiting = 0
    for i in range(n):
        prefetch(table.rows + rows[i])
        prefetch(table.columns + columns[i])
    for i in range(n):
        row, column = table.rows[rows[i]], table.columns[columns[i]]
        out[i] = row.weight * column.weight
        left[waiting] = <const uint8_t*>(<size_t>table.vectors + <size_t>row.start * UNIT)
        right[waiting] = <const uint8_t*>(<size_t>table.vectors + <size_t>column.start * UNIT)
        units[waiting], items[waiting] = row.units, i
        waiting += (row.units != 0) & (<uint64_t>max(row.start, column.start) + row.units <= table.units)
    for j in range(waiting + PAIRS_AHEAD):
        if j < waiting:
            line = 0
            while line < min(units[j] * UNIT, <uint64_t>PREFETCHED_BYTES):
                prefetch(left[j] + line)
                prefetch(right[j] + line)
                line += 64
        i = j - PAIRS_AHEAD
        if i >= 0:
            out[items[i]] *= (dot_codes(left[i], right[i], units[i]) if table.coded
                              else dot_floats(left[i], right[i], units[i]))


cdef void add_row(const Table* table, int64_t node, Range columns, const word_t* words, double scale,
                  double* probs, int64_t n_words) noexcept nogil:
    """Add scale times the product of one row with each of a range of columns to its word's probability."""
    cdef Row row = table.rows[node]
    cdef const uint8_t* left = <const uint8_t*>(<size_t>table.vectors + <size_t>row.start * UNIT)
    cdef const uint8_t* right
    cdef Column column
    cdef int64_t i
    cdef float dot
    # Rare columns share a few vectors, so recent dot products are kept, by a hash of the vector's place.
    cdef int64_t known_starts[KNOWN]
    cdef float known_dots[KNOWN]
    cdef uint32_t slot
    for slot in range(KNOWN):
        known_starts[slot] = -1
    if row.weight == 0:
        return
    for i in range(columns.first, columns.stop):
        if words[i] >= n_words:
            break
        column = table.columns[i]
        slot = <uint32_t>(column.start * 0x9E3779B1U) >> 26
        if column.start == known_starts[slot]:
            dot = known_dots[slot]
        elif row.units == 0 or <uint64_t>max(row.start, column.start) + row.units > table.units:
            dot = 1
        else:
            right = table.vectors + <size_t>column.start * UNIT
            dot = dot_codes(left, right, row.units) if table.coded else dot_floats(left, right, row.units)
            known_starts[slot], known_dots[slot] = column.start, dot
        probs[words[i]] += scale * <float>(row.weight * column.weight * dot)


cdef class FactorView:
    """The factors of one order, as lmkit.models.lowrank.factors describes them."""

    cdef Table table
    cdef tuple _arrays

    def __init__(self, const uint32_t[:, ::1] rows not None, const uint32_t[:, ::1] columns not None,
                 const uint8_t[::1] vectors not None, bint coded):
        if rows.shape[0] != columns.shape[0] or rows.shape[1] != 3 or columns.shape[1] != 2:
            raise ValueError("the factors' arrays differ in size")
        self._arrays = rows, columns, vectors
        self.table = Table(<const Row*>&rows[0, 0], <const Column*>&columns[0, 0], &vectors[0],
                           rows.shape[0], vectors.shape[0] // UNIT, coded)

    def products(self, const int64_t[::1] rows, const int64_t[::1] columns):
        """Return the product of each row and column, which lie in one slice."""
        if rows.shape[0] != columns.shape[0]:
            raise ValueError("there are not as many rows as columns")
        result = np.empty(rows.shape[0], np.float32)
        cdef float[::1] out = result
        cdef Py_ssize_t i, start = 0
        cdef bint outside = False
        with nogil:
            for i in range(rows.shape[0]):
                outside |= max(<uint64_t>rows[i], <uint64_t>columns[i]) >= self.table.nodes
            while not outside and start < rows.shape[0]:
                multiply(&self.table, &rows[start], &columns[start], &out[start],
                         min(<Py_ssize_t>BATCH, rows.shape[0] - start))
                start += BATCH
        if outside:
            raise IndexError("there is no such row or column")
        return result


@cython.final
cdef class LowRankScorer(TrieScorer):
    """A trie with probabilities for every order, and log10 back-offs and factors for all but the top one."""

    cdef TrieView trie
    cdef const float* probs[MAX_ORDER]
    cdef const float* log_backoffs[MAX_ORDER]
    cdef Table tables[MAX_ORDER]
    cdef list _arrays

    def __init__(self, TrieView trie not None, probs, log_backoffs, factors):
        cdef const float[::1] column
        cdef FactorView view
        cdef int k
        self.search = self.trie = trie
        self._arrays = [*probs, *log_backoffs, *factors]
        if not len(probs) == len(log_backoffs) + 1 == len(factors) + 1 == trie.order:
            raise ValueError("the probabilities do not fit the order")
        for k in range(trie.order):
            column = probs[k]
            self.probs[k], sizes = &column[0], {trie.levels[k].size, column.shape[0]}
            if k < trie.order - 1:
                column, view = log_backoffs[k], <FactorView?>factors[k]
                self.log_backoffs[k], self.tables[k] = &column[0], view.table
                sizes |= {column.shape[0], view.table.nodes}
            if len(sizes) != 1:
                raise ValueError("the probabilities do not fit the n-grams")
        self.order = trie.order
        self.n_words = trie.sizes[0]
        self.state_size = trie.order - 1

    cdef void score_window(self, const Window* window, int n, const uint8_t* lengths,
                           float* scores) noexcept nogil:
        # A token needs one product at most. Its longest n-gram's probability includes the shorter
        # contexts' products, and that n-gram is a column of the next context's slice alone.
        cdef const float* terms[BATCH + 1]
        cdef int64_t rows[BATCH + 1]
        cdef int64_t columns[BATCH + 1]
        cdef float products[BATCH]
        cdef int tokens[BATCH + 1]
        cdef int i, k, found = 0, contexts = min(window.deepest, self.trie.order - 1)
        for i in range(n):
            scores[i], k = 1, max(lengths[i], 1) - 1
            terms[found], tokens[found] = self.probs[k] + window.node[k][i + 1], i
            prefetch(terms[found])
            found += lengths[i] != 0
        for i in range(found):
            scores[tokens[i]] = terms[i][0]
        for k in range(contexts):
            found = growing_at(window, k + 1, tokens)
            for i in range(found):
                rows[i], columns[i] = window.node[k][tokens[i]], window.node[k][tokens[i] + 1]
                prefetch(self.log_backoffs[k] + rows[i])
            multiply(&self.tables[k], rows, columns, products, found)
            for i in range(found):
                scores[tokens[i]] += products[i]
        for i in range(n):
            scores[i] = quick_log10(scores[i])
        for k in range(contexts):
            found = backing_off_at(window, k, tokens)
            for i in range(found):
                scores[tokens[i]] += self.log_backoffs[k][window.node[k][tokens[i]]]

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        cdef int64_t contexts[MAX_ORDER]
        cdef int64_t nodes[MAX_ORDER]
        cdef int k, n = read_nodes(before, self.state_size if word != BOS else 0, self.trie.sizes, contexts)
        cdef int last = self.trie.extend(contexts, n, word, nodes) - 1
        cdef float product = 0
        if last < n:
            multiply(&self.tables[last], &contexts[last], &nodes[last], &product, 1)
        step.length = last + 1
        step.log_prob = quick_log10(self.probs[last][nodes[last]] + product) if word != BOS else 0
        for k in range(last, n):
            step.log_prob += self.log_backoffs[k][contexts[k]]
        write_nodes(nodes, last + 1, after, self.state_size)
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        return self.first_probs(state, self.n_words, probs)

    def draw(self, const state_t[::1] state, double temperature, uniform):
        """Frequent words have low ids, and the probabilities sum to one, so the first few mostly suffice."""
        if temperature != 1:
            return Scorer.draw(self, state, temperature, uniform)
        cdef double[::1] probs
        cdef double mass, chance = uniform()
        cdef Py_ssize_t word, n_words
        for n_words in (1 << 10, 1 << 14):
            if 4 * n_words > self.n_words:
                break
            probs = np.empty(n_words)
            self.first_probs(self.checked(state), n_words, &probs[0])
            mass = 1 - chance
            for word in range(n_words):
                mass -= probs[word]
                if mass < -SUM_ERROR and mass + probs[word] > SUM_ERROR:
                    return word
        return Scorer.draw(self, state, 1, partial(float, chance))

    cdef int first_probs(self, const state_t* state, int64_t n_words, double* probs) except -1 nogil:
        """Write the probabilities of the words below n_words."""
        cdef int64_t contexts[MAX_ORDER]
        cdef double scales[MAX_ORDER]  # scales[k] is the product of the back-offs from contexts[k] on
        cdef int k, n = read_nodes(state, self.state_size, self.trie.sizes, contexts)
        cdef int64_t i
        cdef Range columns
        cdef const word_t* words
        scales[n] = 1
        for k in range(n - 1, -1, -1):
            scales[k] = scales[k + 1] * exp(M_LN10 * self.log_backoffs[k][contexts[k]])
        for k in range(n + 1):
            columns = self.trie.children(k, contexts[k - 1] if k else 0)
            words = self.trie.levels[k].skip[0]
            if k == 0:
                for i in range(n_words):
                    probs[i] = scales[0] * self.probs[0][i]
            else:
                for i in range(columns.first, columns.stop):
                    if words[i] >= n_words:
                        break
                    probs[words[i]] = scales[k] * self.probs[k][i]
            if k < n:
                add_row(&self.tables[k], contexts[k], columns, words, scales[k], probs, n_words)
        probs[BOS] = 0
        return 0
