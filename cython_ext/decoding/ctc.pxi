"""Prefix beam search over CTC output (Hannun et al. 2014). All scores are natural logarithms.

A hypothesis is a history of whole words, the prefix of the next word, and the last label. It sums over all
alignments that lead there. Its score includes an estimate for the unfinished word, which is taken back when
the word ends.
"""

cdef extern from "<math.h>" nogil:
    float expf(float)
    float logf(float)


cdef enum:
    START = 0          # the history without words
    SPACE = 32
    SHORT_LIST = 24    # beyond this many items, qsort beats insertion
    USUAL_LENGTH = 6   # an unknown word that grows longer is taken for several
    NEGLIGIBLE = 17    # exp(-17) is lost when added to a float of 1
    IMPOSSIBLE = 1000  # the cost of a blank or word of probability 0, so that some hypothesis survives

# What the language model has seen. Its state follows it in memory.
cdef struct History:
    double score      # all but the acoustic score
    uint64_t context  # histories with the same context are expected to go on alike
    int32_t parent
    word_t token      # the last one; NO_WORD where a word ends and the model sees nothing

# A word on a hypothesis's best alignment.
cdef struct Span:
    int32_t before  # -1 for the first word
    int32_t prefix
    int32_t start
    int32_t stop

cdef struct Hypothesis:
    double total      # the sum of the next two
    double in_blank   # over the alignments whose last frame is blank
    double in_label   # over the others
    double strongest  # the largest term of those sums; `word` comes from it
    int32_t history
    int32_t label
    Span word         # the unfinished one

cdef struct Ranked:
    double score
    Py_ssize_t index


cdef inline double log_add(double a, double b) noexcept nogil:
    cdef double high = max(a, b), low = min(a, b)
    return high + logf(1 + expf(low - high)) if low > high - NEGLIGIBLE else high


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
cdef class Labels:
    """What each label spells, where a space ends a word, and the tokens that it is to the language model.

    `tokens` is None for a model of words. `space` is the token that goes between words, or NO_WORD.
    """

    cdef Py_ssize_t size
    cdef int32_t blank
    cdef bint are_tokens
    cdef word_t space
    cdef const uint8_t[::1] text
    cdef const word_t[::1] tokens
    cdef const int64_t[::1] text_starts, token_starts

    def __cinit__(self, list spellings not None, int blank, list tokens, word_t space):
        self.size = len(spellings)
        self.blank = blank
        self.are_tokens = tokens is not None
        self.space = space
        tokens = tokens or [[]] * self.size
        if not 0 <= blank < self.size == len(tokens):
            raise ValueError("the blank and the tokens do not fit the labels")
        self.text = b"".join(spellings)
        self.text_starts = np.cumsum([0, *map(len, spellings)], dtype=np.int64)
        self.tokens = np.array([token for own in tokens for token in own], np.uint32)
        self.token_starts = np.cumsum([0, *map(len, tokens)], dtype=np.int64)


@cython.final
cdef class Search:
    """The search through one utterance.

    Args:
        closed: Only the words of the tree may be spelt.
        log_unknown_share: One unknown word's share of the probability of <unk>, in log10.
        unknown: What a word outside the tree, or an unknown token, scores beside <unk>.
        unknown_estimate: The estimate for a prefix outside the tree.
        margin: How far a hypothesis may fall behind the best one.
        label_margin: How far a label may fall behind its frame's best one, unless it spells a favoured word.
        count: How many transcripts are wanted.
    """

    cdef Scorer scorer
    cdef Labels labels
    cdef SpellingTree tree
    cdef bint closed
    cdef double alpha, beta, log_unknown_share, unknown, unknown_estimate, margin, label_margin
    cdef Py_ssize_t beam, count
    cdef size_t history_size

    cdef Vector histories, spans
    cdef Vector new_prefixes  # those outside the tree; their numbers go on from the tree's
    cdef Table longer_histories, longer_prefixes
    cdef Vector hypotheses    # after the last frame; the best one is first
    cdef Vector candidates    # after this frame
    cdef Vector ranking
    cdef Table places         # of the candidates
    cdef double cutoff        # the best candidate so far, less the margin
    cdef double least_label   # the frame's best label, less the label margin
    cdef int32_t frame

    def __cinit__(self, Scorer scorer not None, Labels labels not None, SpellingTree tree not None, *,
                  bint closed, double alpha, double beta, double log_unknown_share, double unknown,
                  double unknown_estimate, Py_ssize_t beam, double margin, double label_margin,
                  Py_ssize_t count):
        if beam < 1 or count < 1 or not (margin > 0 and label_margin > 0):
            raise ValueError("the beam, the margins and the count must be positive")
        self.scorer = scorer
        self.labels = labels
        self.tree = tree
        self.closed = closed
        self.alpha = alpha
        self.beta = beta
        self.log_unknown_share = log_unknown_share
        self.unknown = unknown
        self.unknown_estimate = unknown_estimate
        self.beam = beam
        self.margin = margin
        self.label_margin = label_margin
        self.count = count
        self.history_size = sizeof(History) + scorer.state_size * sizeof(state_t)

        cdef History* start = <History*>append(&self.histories, self.history_size)
        cdef Step step
        memset(start, 0, self.history_size)
        start.token = BOS
        scorer.advance(<state_t*>(start + 1), BOS, <state_t*>(start + 1), &step)
        (<Hypothesis*>append(&self.hypotheses, sizeof(Hypothesis)))[0] = Hypothesis(
            0, 0, -INFINITY, 0, START, labels.blank, Span(-1, ROOT, 0, 0))

    def __dealloc__(self):
        free(self.histories.items)
        free(self.spans.items)
        free(self.new_prefixes.items)
        free(self.hypotheses.items)
        free(self.candidates.items)
        free(self.ranking.items)
        free(self.longer_histories.slots)
        free(self.longer_prefixes.slots)
        free(self.places.slots)

    cdef inline History* history(self, int32_t index) noexcept nogil:
        return <History*>(<char*>self.histories.items + index * self.history_size)

    cdef inline const Prefix* prefix(self, int32_t index) noexcept nogil:
        if index < self.tree.prefixes.size:
            return <const Prefix*>self.tree.prefixes.items + index
        return <const Prefix*>self.new_prefixes.items + (index - self.tree.prefixes.size)

    cdef uint64_t context_of(self, const History* history) noexcept nogil:
        """Hash the state of an n-gram model. Where a state holds more, hash the last n - 1 tokens."""
        cdef uint64_t digest = 1
        cdef int k, wanted = self.scorer.order - 1
        if self.scorer.state_size <= wanted:
            for k in range(self.scorer.state_size):
                digest = mixed(digest, (<const state_t*>(history + 1))[k])
            return digest
        while wanted and history.token != BOS:
            if history.token != NO_WORD:
                digest = mixed(digest, history.token)
                wanted -= 1
            history = self.history(history.parent)
        return digest

    cdef int32_t add_history(self, int32_t parent, word_t token, double bonus) except -1 nogil:
        cdef History* after = <History*>append(&self.histories, self.history_size)
        cdef const History* before = self.history(parent)
        cdef Step step
        memcpy(after, before, self.history_size)
        after.parent = parent
        after.token = token
        after.score += bonus
        if token != NO_WORD:
            self.scorer.advance(<const state_t*>(before + 1), token if token < self.scorer.n_words else UNK,
                                <state_t*>(after + 1), &step)
            after.score += self.alpha * M_LN10 * (step.log_prob if step.log_prob > -IMPOSSIBLE
                                                  else -IMPOSSIBLE)
            if token == UNK:
                after.score += self.alpha * M_LN10 * self.log_unknown_share
            after.context = self.context_of(after)
        return self.histories.size - 1

    cdef int32_t after_token(self, int32_t history, word_t token) except -1 nogil:
        cdef int32_t* known = value_of(&self.longer_histories, <uint64_t>history << 33 | 1ULL << 32 | token)
        if known[0] < 0:
            known[0] = self.add_history(history, token, self.unknown if token == UNK else 0)
        return known[0]

    cdef int32_t after_word(self, int32_t history, int32_t prefix) except -1 nogil:
        cdef int32_t* known = value_of(&self.longer_histories, <uint64_t>history << 33 | prefix)
        cdef const Prefix* word = self.prefix(prefix)
        if known[0] >= 0:
            return known[0]
        if self.labels.are_tokens:
            known[0] = self.add_history(history, NO_WORD, self.beta + word.bonus)
        elif word.token == NO_WORD:
            known[0] = self.add_history(history, UNK, self.beta + self.unknown)
        else:
            known[0] = self.add_history(history, word.token, self.beta + word.bonus)
        return known[0]

    cdef inline double unknown_estimate_at(self, int32_t length) noexcept nogil:
        return self.unknown_estimate * max(1.0, <double>length / USUAL_LENGTH)

    cdef int32_t new_prefix(self, int32_t parent, uint8_t byte) except -1 nogil:
        cdef int32_t* known = value_of(&self.longer_prefixes, edge(parent, byte))
        cdef int32_t length = self.prefix(parent).length + 1
        if known[0] < 0:
            known[0] = self.tree.prefixes.size + self.new_prefixes.size
            (<Prefix*>append(&self.new_prefixes, sizeof(Prefix)))[0] = Prefix(
                0, self.unknown_estimate_at(length), 0, NO_WORD, parent, length, byte, False)
        return known[0]

    cdef inline int32_t keep_span(self, Span span) except -1 nogil:
        (<Span*>append(&self.spans, sizeof(Span)))[0] = span
        return self.spans.size - 1

    cdef inline int offer(self, int32_t history, int32_t label, Span word, double in_blank,
                          double in_label) except -1 nogil:
        """Add alignments to a candidate."""
        cdef double term = max(in_blank, in_label)
        cdef uint64_t key = mixed(mixed(0, <uint64_t>history << 32 | word.prefix), label)
        cdef int32_t* place = value_of(&self.places, key)
        cdef Hypothesis* candidate
        self.cutoff = max(self.cutoff, term - self.margin)
        if place[0] < 0:
            place[0] = self.candidates.size
            candidate = <Hypothesis*>append(&self.candidates, sizeof(Hypothesis))
            candidate[0] = Hypothesis(0, in_blank, in_label, term, history, label, word)
            return 0
        candidate = <Hypothesis*>self.candidates.items + place[0]
        candidate.in_label = log_add(candidate.in_label, in_label)  # Only the first offer has blanks.
        if term > candidate.strongest:
            candidate.strongest = term
            candidate.word = word
        return 0

    cdef inline int stay(self, const Hypothesis* old, const float* scores, double shift) except -1 nogil:
        """Offer a hypothesis again, after a blank or after one more frame of its last label."""
        cdef double blank = max(scores[self.labels.blank] - shift, -<double>IMPOSSIBLE)
        cdef double label = scores[old.label] - shift
        cdef double least = self.least_label
        if self.tree.has_favourites and self.prefix(old.word.prefix).favoured:
            least = -INFINITY
        cdef double in_blank = old.total + blank if blank >= least else -INFINITY
        cdef double in_label = old.in_label + label if label >= least else -INFINITY
        cdef Span word = old.word
        if max(in_blank, in_label) <= self.cutoff:
            return 0
        if in_label > in_blank:
            word.stop = self.frame + 1
        return self.offer(old.history, old.label, word, in_blank, in_label)

    cdef int extend(self, const Hypothesis* old, int32_t label, double score) except -1 nogil:
        """Offer a hypothesis with one more label, whose log probability is `score`."""
        cdef int32_t longer, history = old.history
        cdef Span word = old.word
        cdef int64_t i, stop = self.labels.text_starts[label + 1]
        cdef uint8_t byte
        cdef bint is_unlikely = score < self.least_label
        score += old.in_blank if label == old.label else old.total
        if score <= self.cutoff:
            return 0
        score -= self.history(history).score + self.prefix(word.prefix).estimate
        for i in range(self.labels.text_starts[label], stop):
            byte = self.labels.text[i]
            if byte == SPACE:
                if word.prefix != ROOT:
                    if self.closed and self.prefix(word.prefix).token == NO_WORD:
                        return 0
                    history = self.after_word(history, word.prefix)
                    word.before = self.keep_span(word)
                    word.prefix = ROOT
                continue
            longer = -1
            if word.prefix < self.tree.prefixes.size:
                longer = longer_prefix(self.tree, word.prefix, byte)
            if longer < 0:
                if self.closed or self.cutoff > score + self.history(history).score + self.unknown_estimate:
                    return 0
                longer = self.new_prefix(word.prefix, byte)
            if word.prefix == ROOT:
                word.start = self.frame
                if self.labels.space != NO_WORD and history != START:
                    history = self.after_token(history, self.labels.space)
            word.prefix = longer
            word.stop = self.frame + 1
        if is_unlikely and not self.prefix(old.word.prefix if word.prefix == ROOT else word.prefix).favoured:
            return 0
        for i in range(self.labels.token_starts[label], self.labels.token_starts[label + 1]):
            history = self.after_token(history, self.labels.tokens[i])
        score += self.history(history).score + self.prefix(word.prefix).estimate
        return self.offer(history, label, word, -INFINITY, score) if score >= self.cutoff else 0

    cdef inline int rank(self, double score, Py_ssize_t index) except -1 nogil:
        (<Ranked*>append(&self.ranking, sizeof(Ranked)))[0] = Ranked(score, index)
        return 0

    cdef int recombine(self) except -1 nogil:
        """Of the ranked candidates that will go on alike, keep only as many as transcripts are wanted."""
        cdef Ranked* ranking = <Ranked*>self.ranking.items
        cdef const Hypothesis* candidate
        cdef int32_t* seen
        cdef Py_ssize_t i, kept = 0
        if self.count > 1:
            sort(ranking, self.ranking.size)
        clear(&self.places)
        for i in range(self.ranking.size):
            candidate = <const Hypothesis*>self.candidates.items + ranking[i].index
            seen = value_of(&self.places, mixed(self.history(candidate.history).context,
                                                <uint64_t>candidate.label << 32 | candidate.word.prefix))
            if self.count > 1:  # `seen` counts those before, which are better.
                seen[0] += 1
                if seen[0] >= self.count:
                    continue
            elif seen[0] >= 0:  # `seen` is the place of the best so far.
                if ranking[i].score > ranking[seen[0]].score:
                    ranking[seen[0]] = ranking[i]
                continue
            else:
                seen[0] = kept
            ranking[kept] = ranking[i]
            kept += 1
        self.ranking.size = kept
        return 0

    cdef int prune(self) except -1 nogil:
        """Make the best candidates the hypotheses."""
        cdef Hypothesis* candidates = <Hypothesis*>self.candidates.items
        cdef Py_ssize_t i, best = 0
        self.ranking.size = 0
        for i in range(self.candidates.size):
            candidates[i].total = log_add(candidates[i].in_blank, candidates[i].in_label)
            if candidates[i].total >= self.cutoff:
                self.rank(candidates[i].total, i)
        # Recombining loses alignments that a candidate has yet to gain, so a beam with ample room does not.
        if 8 * self.ranking.size > self.beam:
            self.recombine()
        cdef Ranked* ranking = <Ranked*>self.ranking.items
        if self.ranking.size > self.beam:
            select(ranking, self.ranking.size, self.beam)
            self.ranking.size = self.beam
        for i in range(self.ranking.size):
            if ranking[i].score > ranking[best].score:
                best = i
        ranking[0], ranking[best] = ranking[best], ranking[0]
        self.hypotheses.size = 0
        for i in range(self.ranking.size):
            (<Hypothesis*>append(&self.hypotheses, sizeof(Hypothesis)))[0] = candidates[ranking[i].index]
        return 0

    cdef int step(self, const float* scores) except -1 nogil:
        cdef const Hypothesis* old = <const Hypothesis*>self.hypotheses.items
        cdef const Ranked* likely
        cdef Py_ssize_t i, j, top = 0
        cdef float mass = 0
        for i in range(self.labels.size):
            if scores[i] > scores[top]:
                top = i
        for i in range(self.labels.size):
            if scores[i] - scores[top] > -NEGLIGIBLE:
                mass += expf(scores[i] - scores[top])
        cdef double shift = <double>scores[top] + logf(mass)  # It turns logits into log probabilities.

        self.candidates.size = 0
        clear(&self.places)
        self.cutoff = -INFINITY
        self.least_label = scores[top] - shift - self.label_margin
        for i in range(self.hypotheses.size):
            self.stay(&old[i], scores, shift)
        if top != self.labels.blank:  # This is mostly the best candidate, which sets a tight cutoff.
            self.extend(&old[0], top, scores[top] - shift)
        self.ranking.size = 0
        cdef double least = self.cutoff - old[0].total
        if not self.tree.has_favourites:
            least = max(least, self.least_label)
        for i in range(self.labels.size):
            if scores[i] - shift >= least and i != self.labels.blank:
                self.rank(scores[i] - shift, i)
        sort(<Ranked*>self.ranking.items, self.ranking.size)
        likely = <const Ranked*>self.ranking.items
        for j in range(min(self.ranking.size, self.beam)):
            for i in range(1 if likely[j].index == top else 0, self.hypotheses.size):
                if old[i].total + likely[j].score >= self.cutoff:
                    self.extend(&old[i], likely[j].index, likely[j].score)
        self.frame += 1
        return self.prune()

    def feed(self, const float[:, ::1] frames not None):
        """Search through frames. Each has a finite largest score, and no NaN."""
        cdef Py_ssize_t i
        if frames.shape[1] != self.labels.size:
            raise ValueError("the frames do not fit the labels")
        with nogil:
            for i in range(frames.shape[0]):
                self.step(&frames[i, 0])

    cdef int end_words(self, bint drop_unfinished) except -1 nogil:
        """Make a candidate of each transcript, with the acoustic score in `in_label`."""
        cdef Hypothesis old
        cdef double acoustic
        cdef Py_ssize_t i
        self.candidates.size = 0
        clear(&self.places)
        for i in range(self.hypotheses.size):
            old = (<const Hypothesis*>self.hypotheses.items)[i]
            acoustic = old.total - self.history(old.history).score - self.prefix(old.word.prefix).estimate
            if old.word.prefix != ROOT:
                if not self.closed or self.prefix(old.word.prefix).token != NO_WORD:
                    old.history = self.after_word(old.history, old.word.prefix)
                    old.word.before = self.keep_span(old.word)
                elif not drop_unfinished:
                    continue
            old.word.prefix = ROOT
            self.offer(self.after_token(old.history, EOS), 0, old.word, -INFINITY, acoustic)
        return 0

    cdef bytes spelling(self, int32_t index):
        cdef const Prefix* prefix = self.prefix(index)
        cdef bytearray text = bytearray(prefix.length)
        while prefix.length:
            text[prefix.length - 1] = prefix.byte
            prefix = self.prefix(prefix.parent)
        return bytes(text)

    def finish(self, bint drop_unfinished):
        """Return the best transcripts, each as (score, acoustic score, [(word, first frame, end frame)]).

        In a closed search, all hypotheses may end inside a word. There are then no transcripts, unless
        `drop_unfinished` allows them without that word.
        """
        cdef const Hypothesis* candidate
        cdef const Span* span
        cdef Py_ssize_t i
        cdef int32_t index
        with nogil:
            self.end_words(False)
            if drop_unfinished and not self.candidates.size:
                self.end_words(True)
            self.ranking.size = 0
            for i in range(self.candidates.size):
                candidate = <const Hypothesis*>self.candidates.items + i
                self.rank(candidate.in_label + self.history(candidate.history).score, i)
            sort(<Ranked*>self.ranking.items, self.ranking.size)
        found = {}  # Subword tokens can spell one text in several ways.
        for i in range(self.ranking.size):
            candidate = <const Hypothesis*>self.candidates.items + (<Ranked*>self.ranking.items)[i].index
            words = []
            index = candidate.word.before
            while index >= 0:
                span = <const Span*>self.spans.items + index
                words.append((self.spelling(span.prefix), span.start, span.stop))
                index = span.before
            words.reverse()
            found.setdefault(b" ".join([word[0] for word in words]),
                             ((<Ranked*>self.ranking.items)[i].score, candidate.in_label, words))
            if len(found) == self.count:
                break
        return list(found.values())
