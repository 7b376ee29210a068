"""Lookups in the trie, many at a time."""

# A search that is on its way down the skip index.
cdef struct Descent:
    uint16_t item
    uint16_t depth


def skip_sizes(size):
    """Return the padded length of each depth of the skip index of an order with `size` n-grams."""
    sizes = []
    while size > 16:
        size = (size + 15) // 16
        sizes.append((size + 15) // 16 * 16)
    return sizes


cdef class TrieSearch:
    """The base of the tries' layouts; trie.pxd states the interface."""

    cdef Range children(self, int k, int64_t context) noexcept nogil:
        return Range(0, 0)

    cdef int extend(self, const int64_t* contexts, int n, word_t word, int64_t* nodes) noexcept nogil:
        return 0

    cdef void match_window(self, const word_t* ids, int n, Window* window) noexcept nogil:
        pass

    def match(self, const word_t[::1] ids):
        """Return nodes[k, i]: the index of the (k + 1)-gram that ends at ids[i], or -1."""
        result = np.full((self.order, ids.shape[0]), -1, np.int64)
        cdef int64_t[:, ::1] nodes = result
        cdef Window window
        cdef Py_ssize_t start = 0
        cdef int i, k, n
        open_window(&window, self.order)
        with nogil:
            while start < ids.shape[0]:
                n = min(window.capacity, ids.shape[0] - start)
                self.match_window(&ids[start], n, &window)
                for i in range(n):
                    for k in range(window.depth[i + 1]):
                        nodes[k, start + i] = window.node[k][i + 1]
                slide(&window)
                start += n
        return result


@cython.final
cdef class TrieView(TrieSearch):
    """The arrays of a trie, checked for size: (first_child, words, skip) for each order."""

    def __init__(self, levels):
        cdef const uint32_t[::1] narrow_view, words, skip
        cdef const uint64_t[::1] wide_view
        cdef Level* level
        cdef Py_ssize_t offset, depth
        self._arrays = list(levels)
        if not 1 <= len(self._arrays) <= MAX_ORDER:
            raise ValueError("the order is out of range")
        contexts = 1
        for k, (first_child, words, skip) in enumerate(self._arrays):
            level = &self.levels[k]
            sizes = skip_sizes(words.shape[0])
            if len(first_child) != contexts + 1 or skip.shape[0] != sum(sizes):
                raise ValueError(f"the arrays of order {k + 1} differ in size")
            level.wide = first_child.itemsize == 8
            if level.wide:
                wide_view = first_child
                level.first_child = &wide_view[0]
            else:
                narrow_view = first_child
                level.first_child = &narrow_view[0]
            level.contexts, level.size = contexts, words.shape[0]
            level.skip[0] = &words[0]
            offset = 0
            for depth in range(len(sizes)):
                level.skip[depth + 1] = &skip[offset]
                offset += sizes[depth]
            contexts = self.sizes[k] = level.size
        self.order = len(self._arrays)

    cdef Range children(self, int k, int64_t context) noexcept nogil:
        return Range(child_start(&self.levels[k], context), child_start(&self.levels[k], context + 1))

    cdef int64_t child(self, int k, int64_t context, word_t word) noexcept nogil:
        return find_child(&self.levels[k], context, word)

    cdef void find_children(self, int k, const int64_t* contexts, const word_t* words, int64_t* out,
                            int n) noexcept nogil:
        # All searches take each step together. Memory is requested AHEAD searches early.
        cdef const Level* level = &self.levels[k]
        cdef Bounds bounds[BATCH]
        cdef Descent descents[BATCH + 1]
        cdef Descent one
        cdef int i, waiting, active = 0
        for i in range(min(n, <int>AHEAD)):
            prefetch(child_address(level, contexts[i]))
        for i in range(n):
            prefetch(child_address(level, contexts[min(i + AHEAD, n - 1)]))
            bounds[i] = bounds_of(level, contexts[i], words[i])
            descents[active].item = i
            active += is_wide(bounds[i])
        for i in range(active):
            descents[i].depth = search_depth(bounds[descents[i].item])
            fetch(level, descents[i].depth, bounds[descents[i].item])
        while active:
            waiting, active = active, 0
            for i in range(waiting):
                one = descents[i]
                bounds[one.item] = descend(level, one.depth, bounds[one.item], words[one.item])
                descents[active] = Descent(one.item, one.depth - 1)
                active += one.depth > 1
            for i in range(active):
                prefetch(entry_at(level, descents[i].depth, bounds[descents[i].item].first))
        for i in range(min(n, <int>AHEAD)):
            fetch(level, 0, bounds[i])
        for i in range(n):
            fetch(level, 0, bounds[min(i + AHEAD, n - 1)])
            out[i] = scan(level, bounds[i], words[i])

    cdef int extend(self, const int64_t* contexts, int n, word_t word, int64_t* nodes) noexcept nogil:
        cdef int k
        nodes[0] = word
        for k in range(1, n + 1):
            nodes[k] = self.child(k, contexts[k - 1], word)
            if nodes[k] < 0:
                return k
        return n + 1

    cdef void match_window(self, const word_t* ids, int n, Window* window) noexcept nogil:
        # An n-gram is looked up only if its prefix and its suffix were found.
        cdef int64_t contexts[BATCH]
        cdef int64_t found[BATCH]
        cdef word_t words[BATCH]
        cdef int tokens[BATCH]
        cdef int i, k, active
        start_window(window, ids, n, self.sizes[0])
        for k in range(1, self.order):
            active = growing_at(window, k, tokens)
            if not active:
                break
            for i in range(active):
                contexts[i], words[i] = window.node[k - 1][tokens[i]], ids[tokens[i]]
            self.find_children(k, contexts, words, found, active)
            grow(window, k, tokens, found, active)

    def find(self, int level, const int64_t[::1] contexts, const word_t[::1] words):
        """Return the child words[i] of each contexts[i] in order level + 1; -1 if either is absent."""
        if not 0 <= level < self.order or contexts.shape[0] != words.shape[0]:
            raise ValueError("no such level, or arrays of different lengths")
        result = np.full(words.shape[0], -1, np.int64)
        cdef int64_t[::1] out = result
        cdef int64_t valid[BATCH]
        cdef Py_ssize_t start = 0
        cdef uint64_t limit = self.sizes[level - 1] if level else 1
        cdef int i, n
        with nogil:
            while limit and start < words.shape[0]:
                n = min(<Py_ssize_t>BATCH, words.shape[0] - start)
                for i in range(n):
                    valid[i] = contexts[start + i] if <uint64_t>contexts[start + i] < limit else 0
                self.find_children(level, valid, &words[start], &out[start], n)
                for i in range(n):
                    if valid[i] != contexts[start + i]:
                        out[start + i] = -1
                start += n
        return result
