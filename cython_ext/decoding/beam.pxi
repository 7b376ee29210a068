"""What every beam search needs: the model's histories, and choosing the candidates that go on.

Scores are natural logarithms times the model's weight, so a weight of 1 / ln 10 gives log10.
"""

cdef enum:
    START = 0          # the id of the history without words
    SHORT_LIST = 24    # beyond this many items, qsort beats insertion
    IMPOSSIBLE = 1000  # the cost of an event of probability 0, so that some hypothesis survives

# What the language model has seen. Its state follows it in memory.
cdef struct History:
    double score      # the model's weighted log probability, and the bonuses
    uint64_t id       # a hash of the steps that led here
    uint64_t context  # histories with the same context are expected to go on alike

cdef struct Ranked:
    double score
    Py_ssize_t index  # the search's own number for the candidate
    uint64_t key      # for `recombine`: candidates with the same key will go on alike

# A candidate that recombination has dropped.
cdef struct Merge:
    Py_ssize_t winner
    Py_ssize_t loser
    double lead


cdef int compare(const void* first, const void* second) noexcept nogil:
    cdef const Ranked* a = <const Ranked*>first
    cdef const Ranked* b = <const Ranked*>second
    return -1 if a.score > b.score or a.score == b.score and a.index < b.index else 1


cdef void sort(Ranked* items, Py_ssize_t n) noexcept nogil:
    """Best first. Ties go by index."""
    cdef Py_ssize_t i, j
    cdef Ranked item
    if n > SHORT_LIST:
        qsort(items, n, sizeof(Ranked), compare)
        return
    for i in range(1, n):
        item, j = items[i], i
        while j and compare(&item, &items[j - 1]) < 0:
            items[j] = items[j - 1]
            j -= 1
        items[j] = item


cdef void select(Ranked* items, Py_ssize_t n, Py_ssize_t count) noexcept nogil:
    """Move the best `count` items to the front (Hoare 1961)."""
    cdef Py_ssize_t i, j, low = 0, high = n - 1
    cdef double pivot
    while low < high:
        pivot, i, j = items[count].score, low, high
        while i <= j:
            while items[i].score > pivot:
                i += 1
            while items[j].score < pivot:
                j -= 1
            if i <= j:
                items[i], items[j] = items[j], items[i]
                i += 1
                j -= 1
        if j < count:
            low = i
        if count < i:
            high = j


@cython.final
cdef class Histories:
    """The histories of one search, by number. Number 0 is at first the one after <s>.

    Each is scored once, however many hypotheses reach it. A history does not point to the one before it, so
    a long search can drop all but those in use. `scorer` may be None, for a search without a model.
    """

    cdef Scorer scorer
    cdef double weight             # of a log10 probability
    cdef double log_unknown_share  # one unknown word's share of <unk>, in log10
    cdef size_t item_size
    cdef Vector items, dropped
    cdef Table numbers             # by id

    def __cinit__(self, Scorer scorer, double alpha, double log_unknown_share):
        self.scorer = scorer
        self.weight = alpha * M_LN10
        self.log_unknown_share = log_unknown_share
        self.item_size = sizeof(History) + (0 if scorer is None else scorer.state_size) * sizeof(state_t)
        cdef History* start = <History*>append(&self.items, self.item_size)
        cdef Step step
        memset(start, 0, self.item_size)
        if scorer is not None:
            scorer.advance(<state_t*>(start + 1), BOS, <state_t*>(start + 1), &step)

    def __dealloc__(self):
        free(self.items.items)
        free(self.dropped.items)
        free(self.numbers.slots)

    cdef inline History* at(self, int32_t number) noexcept nogil:
        return <History*>(<char*>self.items.items + number * self.item_size)

    cdef int32_t after(self, int32_t parent, uint64_t edge, word_t token, double bonus) except -1 nogil:
        """Return the history after a token, or after NO_WORD for a step that the model does not see.

        `edge` tells this step from the parent's others. With the same edge, the token and the bonus must be
        the same.
        """
        cdef uint64_t id = mixed(mixed(self.at(parent).id, 1), edge) | 1
        cdef int32_t* number = value_of(&self.numbers, id)
        if number[0] >= 0:
            return number[0]
        cdef History* history = <History*>append(&self.items, self.item_size)
        cdef state_t* state = <state_t*>(history + 1)
        cdef Step step
        number[0] = self.items.size - 1
        memcpy(history, self.at(parent), self.item_size)
        history.id = id
        history.score += bonus
        if token != NO_WORD and self.scorer is not None:
            self.scorer.advance(state, token if token < self.scorer.n_words else UNK, state, &step)
            if token != BOS:
                history.score += self.weight * (step.log_prob if step.log_prob > -IMPOSSIBLE else -IMPOSSIBLE)
            if token == UNK:
                history.score += self.weight * self.log_unknown_share
            history.context = self.scorer.context_key(state)
        return number[0]

    cdef void drop_all(self) noexcept nogil:
        """Start afresh. Each history that is still needed must then be passed to `rescued`."""
        self.items, self.dropped = self.dropped, self.items
        self.items.size = 0
        clear(&self.numbers)

    cdef int32_t rescued(self, int32_t old_number) except -1 nogil:
        """Return the new number of a history from before `drop_all`."""
        cdef const History* history = <History*>(<char*>self.dropped.items + old_number * self.item_size)
        cdef int32_t* number = value_of(&self.numbers, history.id)
        if number[0] < 0:
            memcpy(append(&self.items, self.item_size), history, self.item_size)
            number[0] = self.items.size - 1
        return number[0]


@cython.final
cdef class Ranking:
    """Scores of candidates, of which the best go on."""

    cdef Vector items
    cdef Vector merges  # of the last `recombine`
    cdef Table seen

    def __dealloc__(self):
        free(self.items.items)
        free(self.merges.items)
        free(self.seen.slots)

    cdef inline Ranked* at(self, Py_ssize_t place) noexcept nogil:
        return <Ranked*>self.items.items + place

    cdef inline int add(self, double score, Py_ssize_t index) except -1 nogil:
        (<Ranked*>append(&self.items, sizeof(Ranked)))[0] = Ranked(score, index, 0)
        return 0

    cdef inline void sort(self) noexcept nogil:
        sort(self.at(0), self.items.size)

    cdef int recombine(self, Py_ssize_t count) except -1 nogil:
        """Keep only the best `count` candidates of each key. If that is 1, list the others in `merges`."""
        cdef Ranked* items = self.at(0)
        cdef int32_t* seen
        cdef Py_ssize_t i, best, kept = 0
        clear(&self.seen)
        self.merges.size = 0
        if count > 1:
            self.sort()
        for i in range(self.items.size):
            seen = value_of(&self.seen, items[i].key)
            if count > 1:  # `seen` counts those before, which are better.
                seen[0] += 1
                items[i].key = seen[0] < count
            elif seen[0] < 0 or items[i].score > items[seen[0]].score:  # `seen` is the best one's place.
                seen[0] = i
        for i in range(self.items.size if count == 1 else 0):
            best = find(&self.seen, items[i].key)
            items[i].key = best == i
            if best != i:
                (<Merge*>append(&self.merges, sizeof(Merge)))[0] = Merge(
                    items[best].index, items[i].index, items[best].score - items[i].score)
        for i in range(self.items.size):  # A key now says whether its candidate stays.
            items[kept] = items[i]
            kept += items[i].key
        self.items.size = kept
        return 0

    cdef void keep_best(self, Py_ssize_t count) noexcept nogil:
        """Keep at most so many, with the best one first. There must be one."""
        cdef Ranked* items = self.at(0)
        cdef Py_ssize_t i, best = 0
        if self.items.size > count:
            select(items, self.items.size, count)
            self.items.size = count
        for i in range(self.items.size):
            if items[i].score > items[best].score:
                best = i
        items[0], items[best] = items[best], items[0]
