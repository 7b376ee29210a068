"""The lattice of the words in a text that lacks spaces."""

cdef enum:
    LONGEST_NEW_WORD = 20  # in units

# What a unit of the text is; lmkit/restoring/spaces.py has the same list.
cdef enum:
    BLANK
    DROPPED  # a sign that the model does not see
    SIGN
    INNER    # a sign that may also stand inside a new word
    CASELESS
    SMALL
    CAPITAL

# The shapes of words; lmkit/restoring/letters.py has the same list.
cdef enum:
    LOWER
    TITLE
    UPPER
    MIXED
    N_SHAPES

# What the speller made of a unit.
cdef struct Spelt:
    uint64_t key  # a hash of the unit's number and of the speller's state before it
    float log_prob
    float log_prob_of_end


cdef inline int shape_of(uint8_t first, int capitals, int small) noexcept nogil:
    if not capitals:
        return LOWER
    if capitals == 1 and first == CAPITAL:
        return TITLE
    return MIXED if small else UPPER


@cython.final
cdef class UnspacedText(Lattice):
    """An arc is a word of the tree, or a new word that pays for its spelling. Each has the label 0.

    The text is a row of units, between which a word may end. Unit i lies after node i.

    Args:
        keys, starts: Unit i is spelt keys[starts[i]:starts[i + 1]].
        kinds, costs: What each unit is, and the cost of starting a word with it.
        tree, shapes: The known words, and the shape of each entry.
        recasing: The cost of a typed shape (the row) for a word's shape; the last column is for a new word.
        speller, byte_ids: A model of the bytes of words, and each byte's id in it.
        unknown: What a new word scores beside <unk> and its spelling.
    """

    cdef const uint8_t[::1] keys, kinds, shapes
    cdef const int64_t[::1] starts
    cdef const float[::1] costs
    cdef const double[:, ::1] recasing
    cdef const word_t[::1] byte_ids
    cdef SpellingTree tree
    cdef Scorer speller
    cdef double unknown
    cdef word_t unk
    cdef Spelt spelt[REACH]       # by the unit's number modulo REACH
    cdef state_t[:, ::1] states  # the speller's after each of those; then its first state, and a spare one

    def __cinit__(self, const uint8_t[::1] keys, const int64_t[::1] starts, const uint8_t[::1] kinds,
                  const float[::1] costs, SpellingTree tree not None, const uint8_t[::1] shapes,
                  const double[:, ::1] recasing, Scorer speller not None, const word_t[::1] byte_ids,
                  double unknown):
        self.size = kinds.shape[0]
        self.keys = keys
        self.starts = starts
        self.kinds = kinds
        self.costs = costs
        self.tree = tree
        self.shapes = shapes
        self.recasing = recasing
        self.speller = speller
        self.byte_ids = byte_ids
        self.unknown = unknown
        self.unk = UNK
        self.states = np.zeros((REACH + 2, speller.state_size + 1), np.int64)
        cdef Step step
        speller.advance(&self.states[REACH, 0], BOS, &self.states[REACH, 0], &step)

    cdef int add_known(self, Py_ssize_t node) except -1 nogil:
        cdef int32_t entry, prefix = ROOT
        cdef int shape, capitals = 0, small = 0
        cdef Py_ssize_t unit
        for unit in range(node, min(node + REACH - 1, self.size)):
            prefix = self.tree.followed(prefix, &self.keys[self.starts[unit]],
                                        self.starts[unit + 1] - self.starts[unit])
            if prefix == NONE or self.kinds[unit] == BLANK:
                break
            capitals += self.kinds[unit] == CAPITAL
            small += self.kinds[unit] == SMALL
            shape = shape_of(self.kinds[node], capitals, small)
            entry = self.tree.at(prefix).entry
            while entry != NONE:
                self.add(Arc(&self.tree.tokens[entry], 1, unit + 1 - node, 0,
                             -self.costs[node] - self.recasing[shape, self.shapes[entry]]))
                entry = self.tree.homophones[entry]
        return 0

    cdef const Spelt* spell(self, Py_ssize_t unit, const state_t* before) except NULL nogil:
        """After a few letters it no longer matters where a word began, so the last result mostly serves."""
        cdef uint64_t key = mixed(self.speller.context_key(before), unit)
        cdef Spelt* spelt = &self.spelt[unit % REACH]
        cdef state_t* state = &self.states[unit % REACH, 0]
        cdef Py_ssize_t i
        cdef Step step
        if spelt.key == key:
            return spelt
        spelt[0] = Spelt(key, 0, 0)
        memcpy(state, before, self.speller.state_size * sizeof(state_t))
        for i in range(self.starts[unit], self.starts[unit + 1]):
            self.speller.advance(state, self.byte_ids[self.keys[i]], state, &step)
            spelt.log_prob += step.log_prob
        self.speller.advance(state, EOS, &self.states[REACH + 1, 0], &step)
        spelt.log_prob_of_end = step.log_prob
        return spelt

    cdef int add_new(self, Py_ssize_t node) except -1 nogil:
        cdef double score = self.unknown - self.costs[node]
        cdef int shape, capitals = 0, small = 0
        cdef Py_ssize_t unit, longest = 1 if self.kinds[node] <= INNER else LONGEST_NEW_WORD
        cdef const Spelt* spelt
        for unit in range(node, min(node + longest, self.size)):
            if unit > node and self.kinds[unit] < INNER:
                break
            spelt = self.spell(unit, &self.states[(unit - 1) % REACH if unit > node else REACH, 0])
            score += spelt.log_prob
            capitals += self.kinds[unit] == CAPITAL
            small += self.kinds[unit] == SMALL
            shape = shape_of(self.kinds[node], capitals, small)
            self.add(Arc(&self.unk, 1, unit + 1 - node, 0,
                         score + spelt.log_prob_of_end - self.recasing[shape, <int>N_SHAPES]))
        return 0

    cdef int find_arcs(self, Py_ssize_t node) except -1 nogil:
        if self.kinds[node] <= DROPPED:
            return self.add(Arc(NULL, 0, 1, NONE if self.kinds[node] == BLANK else 0, 0))
        self.add_known(node)
        return self.add_new(node)
