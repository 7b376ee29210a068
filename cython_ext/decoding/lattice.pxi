"""The best path through a lattice, by a beam search. Scores here are log10.

A lattice's nodes are numbered from left to right. It makes a node's arcs only when the search asks for them.
"""

cdef enum:
    REACH = 64                # an arc passes fewer nodes than this
    MOST_HISTORIES = 1 << 15  # Past this many, those that no hypothesis needs are dropped.

cdef struct Arc:
    const word_t* tokens
    int32_t n_tokens
    int32_t length  # in nodes
    int32_t label   # what the search reports; NONE for nothing
    double score

# A labelled arc that some hypothesis has taken.
cdef struct Turn:
    int32_t before  # NONE for the first
    int32_t node
    int32_t label

cdef struct Path:
    double score
    double arcs_score  # the part of that which is not the model's
    int32_t history
    Turn last


cdef class Lattice:
    cdef Py_ssize_t size  # the last node
    cdef Vector arcs

    def __dealloc__(self):
        free(self.arcs.items)

    cdef int find_arcs(self, Py_ssize_t node) except -1 nogil:
        """Call `add` for each arc that leaves a node. There must be at least one."""
        return 0

    cdef inline int add(self, Arc arc) except -1 nogil:
        (<Arc*>append(&self.arcs, sizeof(Arc)))[0] = arc
        return 0


@cython.final
cdef class Alternatives(Lattice):
    """A row of slots, in each of which one choice is taken. An arc's label is the number of its choice.

    Slot s has the choices from first_choices[s] up to first_choices[s + 1], and choice c has the tokens from
    first_tokens[c] up to first_tokens[c + 1]. One slot may stand at many nodes.
    """

    cdef const int32_t[::1] slots, first_choices, first_tokens
    cdef const word_t[::1] tokens
    cdef const double[::1] scores

    def __cinit__(self, const int32_t[::1] slots, const int32_t[::1] first_choices,
                  const int32_t[::1] first_tokens, const word_t[::1] tokens, const double[::1] scores):
        self.size = slots.shape[0]
        self.slots = slots
        self.first_choices = first_choices
        self.first_tokens = first_tokens
        self.tokens = tokens
        self.scores = scores

    cdef int find_arcs(self, Py_ssize_t node) except -1 nogil:
        cdef int32_t choice, first, slot = self.slots[node]
        for choice in range(self.first_choices[slot], self.first_choices[slot + 1]):
            first = self.first_tokens[choice]
            self.add(Arc(&self.tokens[first], self.first_tokens[choice + 1] - first, 1, choice,
                         self.scores[choice]))
        return 0


@cython.final
cdef class PathSearch:
    """Keeps `beam` paths at each node, and none that trails by `margin` a path that has come as far.

    With an infinite margin, paths are merged only where the beam is full. A beam that never fills is then
    exact, even for a model whose state holds more than its context key says.
    """

    cdef Histories histories
    cdef Ranking ranking
    cdef Py_ssize_t beam, most_histories
    cdef double margin
    cdef Vector waiting[REACH]  # the paths that end at a node, by its number modulo REACH
    cdef double leads[REACH]    # the best score at that node or a later one
    cdef Vector turns, found

    def __cinit__(self, Scorer scorer not None, Py_ssize_t beam, double margin):
        self.histories = Histories(scorer, 1 / M_LN10, 0)
        self.ranking = Ranking()
        self.beam = beam
        self.margin = margin

    def __dealloc__(self):
        cdef int i
        for i in range(REACH):
            free(self.waiting[i].items)
        free(self.turns.items)
        free(self.found.items)

    cdef int drop_histories(self) except -1 nogil:
        cdef Path* paths
        cdef Py_ssize_t i, j
        self.histories.drop_all()
        self.histories.rescued(START)
        for i in range(REACH):
            paths = <Path*>self.waiting[i].items
            for j in range(self.waiting[i].size):
                paths[j].history = self.histories.rescued(paths[j].history)
        self.most_histories = MOST_HISTORIES + 2 * self.histories.items.size
        return 0

    cdef int rank(self, Py_ssize_t node) except -1 nogil:
        """Choose the paths that go on from a node."""
        cdef const Path* paths = <Path*>self.waiting[node % REACH].items
        cdef double least = self.leads[node % REACH] - self.margin
        cdef Py_ssize_t i
        self.ranking.items.size = 0
        for i in range(self.waiting[node % REACH].size):
            if not paths[i].score < least:
                self.ranking.add(paths[i].score, i)
                self.ranking.at(self.ranking.items.size - 1).key = self.histories.at(paths[i].history).context
        if self.ranking.items.size > (self.beam if self.margin == INFINITY else 1):
            self.ranking.recombine(1)
            self.ranking.keep_best(self.beam)
        return 0

    cdef inline int32_t recorded(self, const Path* path) except -2 nogil:
        """Return the number of a path's last turn."""
        if path.last.label == NONE:
            return path.last.before
        (<Turn*>append(&self.turns, sizeof(Turn)))[0] = path.last
        return self.turns.size - 1

    cdef int extend(self, const Path* path, Py_ssize_t node, const Arc* arcs,
                    Py_ssize_t n_arcs) except -1 nogil:
        cdef int32_t turn = self.recorded(path)
        cdef Py_ssize_t i, j, target
        cdef Path longer
        for i in range(n_arcs):
            target = node + arcs[i].length
            if path.score + arcs[i].score < self.leads[target % REACH] - self.margin:
                continue
            longer.history = path.history
            for j in range(arcs[i].n_tokens):
                longer.history = self.histories.after(longer.history, arcs[i].tokens[j], arcs[i].tokens[j], 0)
            longer.arcs_score = path.arcs_score + arcs[i].score
            longer.score = longer.arcs_score + self.histories.at(longer.history).score
            longer.last = Turn(turn, node, arcs[i].label)
            (<Path*>append(&self.waiting[target % REACH], sizeof(Path)))[0] = longer
            while target > node and self.leads[target % REACH] < longer.score:
                self.leads[target % REACH] = longer.score
                target -= 1
        return 0

    cdef int finish(self, Py_ssize_t node) except -1 nogil:
        """End the sentence, and add the best path's turns to `found`."""
        cdef const Path* paths = <Path*>self.waiting[node % REACH].items
        cdef const Path* best = NULL
        cdef double score, best_score = -INFINITY
        cdef Py_ssize_t i, first = self.found.size
        cdef int32_t turn
        for i in range(self.waiting[node % REACH].size):
            turn = self.histories.after(paths[i].history, EOS, EOS, 0)
            score = paths[i].arcs_score + self.histories.at(turn).score
            if not best or score > best_score:
                best, best_score = &paths[i], score
        if not best:
            with gil:
                raise ValueError("no path leads to the end of the sentence")
        turn = self.recorded(best)
        while turn != NONE:
            (<Turn*>append(&self.found, sizeof(Turn)))[0] = (<Turn*>self.turns.items)[turn]
            turn = (<Turn*>self.turns.items)[turn].before
        cdef Turn* turns = <Turn*>self.found.items
        cdef Py_ssize_t last = self.found.size - 1
        for i in range((self.found.size - first) // 2):
            turns[first + i], turns[last - i] = turns[last - i], turns[first + i]
        return 0

    cdef int sentence(self, Lattice lattice, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t node, i
        for i in range(REACH):
            self.waiting[i].size = 0
            self.leads[i] = -INFINITY
        self.turns.size = 0
        self.drop_histories()
        cdef Path empty = Path(0, 0, START, Turn(NONE, 0, NONE))
        (<Path*>append(&self.waiting[first % REACH], sizeof(Path)))[0] = empty
        for node in range(first, last):
            if self.histories.items.size > self.most_histories:
                self.drop_histories()
            self.rank(node)
            if self.ranking.items.size:
                lattice.arcs.size = 0
                lattice.find_arcs(node)
            for i in range(self.ranking.items.size):
                self.extend(<Path*>self.waiting[node % REACH].items + self.ranking.at(i).index, node,
                            <Arc*>lattice.arcs.items, lattice.arcs.size)
            self.waiting[node % REACH].size = 0
            self.leads[node % REACH] = -INFINITY
        return self.finish(last)

    def best_paths(self, Lattice lattice not None, const int64_t[::1] ends):
        """Return the node and the label of each arc of the best paths, in order.

        A sentence ends at each node of `ends`, and the next one starts there. No arc may pass such a node.
        """
        cdef Py_ssize_t i, first = 0
        self.found.size = 0
        with nogil:
            for i in range(ends.shape[0]):
                if first < ends[i] <= lattice.size:
                    self.sentence(lattice, first, ends[i])
                    first = ends[i]
        turns = np.frombuffer((<char*>self.found.items)[:self.found.size * sizeof(Turn)], np.int32)
        return turns[1::3], turns[2::3]
