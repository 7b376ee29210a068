"""The search of SentencePiece's unigram model, with its arithmetic.

The library adds up the scores of a whole line in 32 bits. Where two segmentations of a word score almost
alike, as "-" "--" and "--" "-" do, the rounding of that running sum picks one. So the word cache must know
each word's margin over its second best segmentation, and repeat the search where that is too small. For a
word that needs no normalising, this search gives the tokens too, and the library is not called.
"""


cdef inline uint32_t place_of(Unigram self, uint32_t node, uint8_t byte) noexcept nogil:
    """The place of an edge, or the free one where it belongs."""
    cdef uint32_t key = (node << 8 | byte) + 1
    cdef uint32_t place = <uint32_t>(key * 0x9E3779B1U) >> (32 - self.bits)
    while self.edges[place].key != key and self.edges[place].key:
        place = (place + 1) & ((1 << self.bits) - 1)
    return place


cdef inline float score_of(Unigram self, const uint8_t* piece, size_t length) noexcept nogil:
    cdef uint32_t node = 0
    cdef size_t i
    for i in range(length):
        node = place_of(self, node, piece[i]) + 1
        if not self.edges[node - 1].key:
            return -INFINITY
    return self.edges[node - 1].score if node else -INFINITY


cdef inline size_t token_length(const uint8_t* token, const uint8_t* end) noexcept nogil:
    return <const uint8_t*>memchr(token, c" ", end - token) - token


cdef float add_unknown(Unigram self, const uint8_t* token, size_t length, float score) noexcept nogil:
    """Charge each character of an unknown piece. Of a character's byte pieces, the first pays."""
    cdef size_t i
    if length == 6 and memcmp(token, b"<0x", 3) == 0:
        return score if token[3] in b"89AB" else score + self.unknown
    for i in range(length):
        if token[i] & 0xC0 != 0x80:
            score += self.unknown
    return score


cdef uint8_t* search(Unigram self, size_t length, float* score, float* margin, uint8_t* out) noexcept nogil:
    """Viterbi's algorithm over the first `length` bytes of the scratch text."""
    cdef const uint8_t* text = &self.text[0]
    cdef Node* nodes = <Node*>&self.nodes[0]
    cdef Node* node
    cdef Node before
    cdef size_t start, stop, size = length
    cdef uint32_t prefix
    cdef float piece, candidate
    cdef bint is_known = True
    for stop in range(length + 1):
        nodes[stop] = Node(-INFINITY, -INFINITY, -1)
    nodes[0] = Node(score[0], -INFINITY, 0)
    for start in range(length):
        before = nodes[start]
        if before.start < 0:
            continue
        prefix = 0
        for stop in range(start + 1, length + 1):
            prefix = place_of(self, prefix, text[stop - 1]) + 1
            if not self.edges[prefix - 1].key:
                break
            # Branches would be mispredicted here. A prefix that is no piece changes nothing by its score.
            piece = self.edges[prefix - 1].score
            is_known &= not isnan(piece)
            node = &nodes[stop]
            candidate = piece + before.best
            node.start += (<int32_t>start - node.start) * (candidate > node.best)
            node.second = max(node.second, min(node.best, candidate), piece + before.second)
            node.best = max(node.best, candidate)
    if nodes[length].start < 0:
        score[0] = NAN
        return out
    score[0] = nodes[length].best if is_known else NAN
    margin[0] = min(margin[0], nodes[length].best - nodes[length].second)
    stop = length
    while stop:
        size += 1
        stop = nodes[stop].start
    cdef uint8_t* end = out + size
    out, stop = end, length
    while stop:
        start = nodes[stop].start
        out -= stop - start + 1
        memcpy(out, text + start, stop - start)
        out[stop - start] = c" "
        stop = start
    return end


cdef class Unigram:
    """A model's pieces, for one thread at a time."""

    def __init__(self, list pieces not None, const float[::1] scores not None, float unknown,
                 const uint8_t[::1] plain not None):
        """A score is NaN if it is not known. `plain` marks the characters, up to U+FFFF, for `tokenize`."""
        size = sum(map(len, pieces))
        if len(pieces) != scores.shape[0] or plain.shape[0] != 1 << 16 or size >= 1 << 22:
            raise ValueError("the pieces do not fit their scores, or are too many")
        self.unknown, self.plain, self.text = unknown, plain, np.zeros(0, np.uint8)
        self.build(pieces, scores, self.build(pieces, scores, size))

    cdef size_t build(self, list pieces, const float[::1] scores, size_t room) except? 0:
        """Make a table with room for so many edges, and return how many there are."""
        cdef uint32_t node, place
        cdef size_t count = 0, i
        cdef uint8_t byte
        self.bits = int(2 * room + 2).bit_length()
        self.table = np.zeros(sizeof(Edge) << self.bits, np.uint8)
        self.edges = <Edge*>&self.table[0]
        for i in range(<size_t>len(pieces)):
            node = 0
            for byte in <bytes?>pieces[i]:
                place = place_of(self, node, byte)
                if not self.edges[place].key:
                    self.edges[place] = Edge((node << 8 | byte) + 1, -INFINITY)
                    count += 1
                node = place + 1
            if node:
                self.edges[node - 1].score = scores[i]
        return count

    cdef int reserve(self, size_t length) except -1:
        if length >= <size_t>self.text.shape[0]:
            self.text = np.zeros(2 * length + 1, np.uint8)
            self.nodes = np.zeros((2 * length + 2) * sizeof(Node), np.uint8)
        return 0

    cdef float add_scores(self, const uint8_t* tokens, size_t length, float score) noexcept nogil:
        cdef const uint8_t* end = tokens + length
        cdef float piece
        while tokens < end:
            length = token_length(tokens, end)
            piece = score_of(self, tokens, length)
            score = add_unknown(self, tokens, length, score) if piece == -INFINITY else score + piece
            tokens += length + 1
        return score

    cdef uint8_t* segment(self, const uint8_t* tokens, size_t length, float* score, float* margin,
                          uint8_t* out) noexcept nogil:
        cdef const uint8_t* end = tokens + length
        cdef size_t held = 0  # bytes of the known pieces since the last unknown one
        while tokens < end:
            length = token_length(tokens, end)
            if score_of(self, tokens, length) != -INFINITY:
                memcpy(&self.text[held], tokens, length)
                held += length
            else:
                out, held = search(self, held, score, margin, out), 0
                score[0] = add_unknown(self, tokens, length, score[0])
                memcpy(out, tokens, length + 1)
                out += length + 1
            tokens += length + 1
        return search(self, held, score, margin, out)

    cdef uint8_t* tokenize(self, const uint8_t* text, size_t length, float* score, float* margin,
                           uint8_t* out) noexcept nogil:
        cdef size_t held = 0, i = 0, size
        cdef uint32_t code
        cdef bint starts_word = True
        while i < length:
            size, code = utf8_length(text + i, length - i), text[i]
            if code == 32:
                starts_word, i = True, i + 1
                continue
            if size == 2:
                code = (code & 31) << 6 | text[i + 1] & 63
            elif size == 3:
                code = (code & 15) << 12 | (text[i + 1] & 63) << 6 | text[i + 2] & 63
            if not 0 < size < 4 or not self.plain[code]:
                return NULL
            if starts_word:
                memcpy(&self.text[held], b"\xe2\x96\x81", 3)
                starts_word, held = False, held + 3
            while size:
                self.text[held] = text[i]
                held, i, size = held + 1, i + 1, size - 1
        out = search(self, held, score, margin, out)
        return out if held and not isnan(score[0]) else NULL
