"""Prefix beam search over CTC output (Hannun et al. 2014). All scores are natural logarithms.

A hypothesis is a history of whole words, the prefix of the next word, and the last label. It sums over all
alignments that lead there. Its score includes an estimate for the unfinished word, which is taken back when
the word ends. Nothing depends on how the frames are cut into calls.
"""

cdef enum:
    NEGLIGIBLE = 17     # exp(-17) is lost when added to a float of 1
    FAINT = 7           # a rival that is so far behind casts no doubt
    RIVALS = 16         # final transcripts that cast doubt on the others
    EXACT_ROOM = 4      # nothing is pruned while all candidates fit in so many beams
    CHECKPOINT = 32     # frames between the times at which even a beam with room is recombined
    LONGEST_DOUBT = 500  # frames after which the best hypothesis's words are final
    LEAST_GARBAGE = 4096

cdef uint64_t TOKEN_EDGE = 1ULL << 63  # tells a token's step from a word's in the histories

# What a hypothesis has spelt.
cdef struct Text:
    int32_t history
    int32_t prefix    # of the unfinished word
    int32_t listed    # the same in the tree of the phrases' own words, or NONE
    int32_t before    # the span of the last finished word, or NONE
    int32_t start     # the unfinished word's frames
    int32_t stop
    bint is_glued
    Progress phrase

cdef struct Hypothesis:
    double total      # the sum of the next two
    double in_blank   # over the alignments whose last frame is blank
    double in_label   # over the others
    double strongest  # the largest term of those sums; the words' frames come from it
    double prior      # the part of these scores that is not acoustic
    int32_t label
    Text text


cdef inline double log_add(double a, double b) noexcept nogil:
    cdef double high = max(a, b), low = min(a, b)
    return high + logf(1 + expf(low - high)) if low > high - NEGLIGIBLE else high


@cython.final
cdef class Search:
    """The search through one utterance.

    Args:
        tree: The known words.
        phrases: Those to favour, or None.
        listed: The words of the phrases that `tree` lacks. They count as known.
        closed: Only known words may be spelt.
        unknown: What any other word, or an unknown token, scores beside <unk>.
        unknown_estimate: The estimate for a prefix of no known word.
        margin: How far a hypothesis may fall behind the best one.
        label_margin: How far a label may fall behind its frame's best one, beyond a phrase's advance.
        count: How many transcripts are wanted.
    """

    cdef Histories histories
    cdef Labels labels
    cdef SpellingTree tree, listed
    cdef PhraseMatcher phrases
    cdef bint closed
    cdef double beta, unknown, margin, label_margin
    cdef Py_ssize_t beam, count

    cdef Words words
    cdef Ranking ranking
    cdef Vector hypotheses    # after the last frame; the best one is first
    cdef Vector candidates    # after this frame
    cdef Table places         # of the candidates
    cdef bint is_exact        # nothing has been pruned so far
    cdef double cutoff        # the best candidate so far, less the margin
    cdef double least_label   # the frame's best label, less the label margin
    cdef int32_t frame
    cdef Py_ssize_t compacted  # the size of the stores after they were last compacted

    def __cinit__(self, Histories histories not None, Labels labels not None, SpellingTree tree not None,
                  PhraseMatcher phrases, SpellingTree listed not None, *, bint closed, double beta,
                  double unknown, double unknown_estimate, Py_ssize_t beam, double margin,
                  double label_margin, Py_ssize_t count):
        if beam < 1 or count < 1 or not (margin > 0 and label_margin > 0):
            raise ValueError("the beam, the margins and the count must be positive")
        self.histories = histories
        self.labels = labels
        self.tree = tree
        self.phrases = phrases
        self.listed = listed
        self.closed = closed
        self.beta = beta
        self.unknown = unknown
        self.beam = beam
        self.margin = margin
        self.label_margin = label_margin
        self.count = count
        self.words = Words(tree, unknown_estimate)
        self.ranking = Ranking()
        self.is_exact = True
        (<Hypothesis*>append(&self.hypotheses, sizeof(Hypothesis)))[0] = Hypothesis(
            0, 0, -INFINITY, 0, 0, labels.blank, Text(0, ROOT, ROOT, NONE, 0, 0, False, Progress(ROOT, 0)))

    def __dealloc__(self):
        free(self.hypotheses.items)
        free(self.candidates.items)
        free(self.places.slots)

    cdef inline Hypothesis* hypothesis(self, Py_ssize_t index) noexcept nogil:
        return <Hypothesis*>self.hypotheses.items + index

    cdef inline Hypothesis* candidate(self, Py_ssize_t index) noexcept nogil:
        return <Hypothesis*>self.candidates.items + index

    cdef inline double prior_of(self, const Text* text) noexcept nogil:
        cdef double estimate = self.words.prefix(text.prefix).estimate
        if text.listed > ROOT:
            estimate = max(estimate, self.listed.at(text.listed).estimate)
        if self.phrases is not None:
            estimate += self.phrases.bonus(&text.phrase)
        return self.histories.at(text.history).score + estimate

    cdef inline int take_token(self, Text* text, word_t token) except -1 nogil:
        text.history = self.histories.after(text.history, TOKEN_EDGE | token, token,
                                            self.unknown if token == UNK else 0)
        return 0

    cdef int end_word(self, Text* text, int32_t entry, double acoustic) except -1 nogil:
        """End the unfinished word as an entry of the tree, or NONE. Return whether it may be spelt."""
        cdef word_t token = UNK
        cdef double bonus = self.beta
        if entry != NONE:
            token = self.tree.tokens[entry]
        elif text.listed > ROOT and self.listed.at(text.listed).entry != NONE:
            token = self.listed.tokens[self.listed.at(text.listed).entry]
        elif self.closed:
            return False
        elif not self.labels.are_tokens:
            bonus += self.unknown
        cdef uint64_t word = mixed(mixed(0, self.words.digest(text.prefix)), entry) & ~TOKEN_EDGE
        text.history = self.histories.after(text.history, word, NO_WORD if self.labels.are_tokens else token,
                                            bonus)
        text.before = self.words.add(
            Span(text.before, text.prefix, entry, text.start, text.stop, text.is_glued, 0, acoustic))
        text.prefix = text.listed = ROOT
        text.is_glued = False
        return True

    cdef inline int offer(self, const Text* text, int32_t label, double prior, double in_blank,
                          double in_label) except -1 nogil:
        """Add alignments to a candidate."""
        cdef double term = max(in_blank, in_label)
        cdef uint64_t key = mixed(mixed(0, <uint64_t>text.history << 32 | text.prefix), label)
        cdef int32_t* place = value_of(&self.places, key)
        cdef Hypothesis* candidate
        if not self.is_exact:
            self.cutoff = max(self.cutoff, term - self.margin)
        if place[0] < 0:
            candidate = <Hypothesis*>append(&self.candidates, sizeof(Hypothesis))
            place[0] = self.candidates.size - 1
            candidate.in_blank, candidate.in_label, candidate.strongest = in_blank, in_label, term
            candidate.prior, candidate.label, candidate.text = prior, label, text[0]
            return 0
        candidate = self.candidate(place[0])
        candidate.in_label = log_add(candidate.in_label, in_label)  # Only the first offer has blanks.
        if term > candidate.strongest:
            candidate.strongest = term
            candidate.text = text[0]
        return 0

    cdef inline int stay(self, const Hypothesis* old, double blank, double label) except -1 nogil:
        """Offer a hypothesis again, after a blank or after one more frame of its last label."""
        cdef double least = self.least_label
        if self.phrases is not None:
            least -= self.phrases.advance(&old.text.phrase)
        cdef double in_blank = old.total + blank if blank >= least else -INFINITY
        cdef double in_label = old.in_label + label if label >= least else -INFINITY
        if max(in_blank, in_label) <= self.cutoff:
            return 0
        cdef Text text = old.text
        if in_label > in_blank:
            text.stop = self.frame + 1
        return self.offer(&text, old.label, old.prior, in_blank, in_label)

    cdef int spell(self, Text* text, int32_t label, double acoustic, double score) except -1 nogil:
        """Add a label's bytes and tokens to a text, and offer it. `acoustic` is the score before it."""
        cdef double bonus = 0 if self.phrases is None else self.phrases.bonus(&text.phrase)
        cdef int32_t longer
        cdef int64_t i
        cdef uint8_t byte
        for i in range(self.labels.spellings.starts[label], self.labels.spellings.starts[label + 1]):
            byte = self.labels.spellings.text[i]
            if byte == SPACE:
                if text.prefix != ROOT and not self.end_word(text, self.words.prefix(text.prefix).entry,
                                                             acoustic + score):
                    return 0
                continue
            longer = self.tree.longer(text.prefix, byte) if text.prefix < self.tree.prefixes.size else NONE
            if text.listed != NONE:
                text.listed = self.listed.longer(text.listed, byte)
            if longer == NONE:
                if text.listed == NONE and (self.closed or self.cutoff > (
                        acoustic + score + bonus + self.histories.at(text.history).score
                        + self.words.unknown_estimate)):
                    return 0
                longer = self.words.unknown_after(text.prefix, byte)
            if text.prefix == ROOT:
                text.start = self.frame
                if self.labels.space != NO_WORD and self.histories.at(text.history).id != START:
                    self.take_token(text, self.labels.space)
            text.prefix = longer
            text.stop = self.frame + 1
        for i in range(self.labels.token_starts[label], self.labels.token_starts[label + 1]):
            self.take_token(text, self.labels.tokens[i])
        cdef double prior = self.prior_of(text)
        score += acoustic + prior
        return self.offer(text, label, prior, -INFINITY, score) if score >= self.cutoff else 0

    cdef int extend(self, const Hypothesis* old, int32_t label, double score) except -1 nogil:
        """Offer a hypothesis with one more label, whose log probability is `score`."""
        cdef double acoustic = old.in_blank if label == old.label else old.total
        if acoustic + score <= self.cutoff:
            return 0
        acoustic -= old.prior
        cdef Text ended, text = old.text
        cdef double advance = 0
        cdef int64_t i
        if self.phrases is not None:
            for i in range(self.labels.folded.starts[label], self.labels.folded.starts[label + 1]):
                self.phrases.take(&text.phrase, self.labels.folded.text[i])
            # A space that completes a phrase leaves no advance, but gains.
            advance = max(self.phrases.advance(&text.phrase), self.completed(&old.text, &text))
        if score + advance < self.least_label:
            return 0
        cdef bint is_space = self.labels.spellings.text[self.labels.spellings.starts[label]] == SPACE
        if text.prefix == ROOT or not (is_space or self.labels.may_split):
            return self.spell(&text, label, acoustic, score)
        cdef int32_t entry = self.words.prefix(text.prefix).entry
        while True:
            ended = text
            if self.end_word(&ended, entry, acoustic):
                ended.is_glued = not is_space
                self.spell(&ended, label, acoustic, score)
            if entry == NONE or self.tree.homophones[entry] == NONE:
                break
            entry = self.tree.homophones[entry]
        return 0 if is_space else self.spell(&text, label, acoustic, score)

    cdef inline double completed(self, const Text* before, const Text* after) noexcept nogil:
        """The advance that a label keeps by ending a phrase, or 0."""
        if self.phrases.bonus(&after.phrase) < self.phrases.bonus(&before.phrase):
            return 0
        return self.phrases.advance(&before.phrase)

    cdef int recombine(self) except -1 nogil:
        """Of the ranked candidates that will go on alike, keep only as many as transcripts are wanted."""
        cdef const Hypothesis* candidate
        cdef const Merge* merge
        cdef uint64_t key
        cdef Py_ssize_t i
        for i in range(self.ranking.items.size):
            candidate = self.candidate(self.ranking.at(i).index)
            key = mixed(self.histories.at(candidate.text.history).context, candidate.text.phrase.state)
            self.ranking.at(i).key = mixed(key, <uint64_t>candidate.label << 32 | candidate.text.prefix)
        self.ranking.recombine(self.count)
        for i in range(self.ranking.merges.size):
            merge = <const Merge*>self.ranking.merges.items + i
            if merge.lead < FAINT:
                self.words.cast_doubt(self.candidate(merge.winner).text.before,
                                      self.candidate(merge.loser).text.before, expf(-merge.lead))
        return 0

    cdef void drop_old_doubts(self) noexcept nogil:
        """Drop the hypotheses that differ from the best one in a word of long ago."""
        cdef int32_t final = self.hypothesis(0).text.before
        cdef Py_ssize_t i, kept = 0
        while final != NONE and self.words.span(final).stop > self.frame - LONGEST_DOUBT:
            final = self.words.span(final).before
        for i in range(self.hypotheses.size):
            self.hypothesis(kept)[0] = self.hypothesis(i)[0]
            kept += self.words.shared(final, self.hypothesis(i).text.before) == final
        self.hypotheses.size = kept

    cdef int prune(self) except -1 nogil:
        """Make the best candidates the hypotheses."""
        cdef bint is_checkpoint = self.frame % CHECKPOINT == 0 and not self.is_exact
        cdef Hypothesis* candidate
        cdef Py_ssize_t i
        self.ranking.items.size = 0
        for i in range(self.candidates.size):
            candidate = self.candidate(i)
            candidate.total = log_add(candidate.in_blank, candidate.in_label)
            if candidate.total >= self.cutoff:
                self.ranking.add(candidate.total, i)
        self.is_exact &= self.ranking.items.size <= self.beam
        # Recombining loses alignments that a candidate has yet to gain, so a beam with room seldom does it.
        if is_checkpoint or (not self.is_exact and 8 * self.ranking.items.size > self.beam):
            self.recombine()
        self.ranking.keep_best(self.beam)
        self.hypotheses.size = 0
        for i in range(self.ranking.items.size):
            candidate = self.candidate(self.ranking.at(i).index)
            (<Hypothesis*>append(&self.hypotheses, sizeof(Hypothesis)))[0] = candidate[0]
        if is_checkpoint and self.count == 1:
            self.drop_old_doubts()
        return 0

    cdef int step(self, const float* scores, Columns columns) except -1 nogil:
        cdef const Hypothesis* old = self.hypothesis(0)
        cdef const Ranked* likely
        cdef Py_ssize_t i, j, top = 0, width = columns.labels.shape[0]
        cdef double blank = -INFINITY
        cdef float mass = 0, best = scores[0]
        for i in range(width):
            if scores[i] > best:
                top, best = i, scores[i]
        for i in range(width):
            if scores[i] - best > -NEGLIGIBLE:
                mass += expf(scores[i] - best)
        cdef double shift = <double>best + logf(mass)  # It turns logits into log probabilities.
        for i in range(columns.blanks.shape[0]):
            blank = log_add(blank, scores[columns.blanks[i]] - shift)
        blank = max(blank, -<double>IMPOSSIBLE)
        top = columns.labels[top]

        self.candidates.size = 0
        clear(&self.places)
        self.is_exact &= self.hypotheses.size * width <= EXACT_ROOM * self.beam
        self.cutoff = -INFINITY
        self.least_label = -INFINITY if self.is_exact else best - shift - self.label_margin
        for i in range(self.hypotheses.size):
            self.stay(&old[i], blank, scores[columns.columns[old[i].label]] - shift)
        if top != self.labels.blank:  # This is mostly the best candidate, which sets a tight cutoff.
            self.extend(&old[0], top, best - shift)
        self.ranking.items.size = 0
        cdef double least = self.least_label - (0 if self.phrases is None else self.phrases.largest_advance)
        least = max(least, self.cutoff - old[0].total)
        for i in range(width):
            if scores[i] - shift >= least and columns.labels[i] != self.labels.blank:
                self.ranking.add(scores[i] - shift, columns.labels[i])
        self.ranking.sort()
        likely = self.ranking.at(0)
        for j in range(min(self.ranking.items.size, self.beam)):
            for i in range(1 if likely[j].index == top else 0, self.hypotheses.size):
                if old[i].total + likely[j].score >= self.cutoff:
                    self.extend(&old[i], likely[j].index, likely[j].score)
        self.frame += 1
        if self.candidates.size:
            return self.prune()
        return 0  # No hypothesis can take any likely label, so the frame is passed over.

    cdef inline Py_ssize_t stored(self) noexcept:
        return self.histories.items.size + self.words.spans.size + self.words.new_prefixes.size

    cdef int compact(self) except -1:
        """Drop the histories, words and prefixes that no hypothesis has."""
        cdef int32_t[::1] spans = np.empty(self.hypotheses.size, np.int32), prefixes = spans.copy()
        cdef Text* text
        cdef Py_ssize_t i
        self.histories.drop_all()
        for i in range(self.hypotheses.size):
            text = &self.hypothesis(i).text
            text.history = self.histories.rescued(text.history)
            spans[i], prefixes[i] = text.before, text.prefix
        self.words.compact_spans(spans)
        self.words.compact_prefixes(prefixes)
        for i in range(self.hypotheses.size):
            text = &self.hypothesis(i).text
            text.before, text.prefix = spans[i], prefixes[i]
        self.compacted = self.stored()
        return 0

    def feed(self, const float[:, ::1] frames not None, Columns columns not None):
        """Search through frames, each with a finite largest score and no NaN. Return the words now final.

        A word is its spelling, its entry in the tree or -1, its first frame, the frame after its last,
        whether it follows the word before without a space, the log probability of its frames, and the odds
        of its strongest rival.
        """
        cdef Py_ssize_t i
        if frames.shape[1] != columns.labels.shape[0] or columns.blank != self.labels.blank:
            raise ValueError("the frames do not fit the labels")
        with nogil:
            for i in range(frames.shape[0]):
                self.step(&frames[i, 0], columns)
        cdef int32_t shared = self.hypothesis(0).text.before
        for i in range(self.hypotheses.size):
            shared = self.words.shared(shared, self.hypothesis(i).text.before)
        cdef list words = self.words.settle(shared)
        if self.stored() > 2 * self.compacted + LEAST_GARBAGE:
            self.compact()
        return words

    def tentative(self):
        """Return the best hypothesis's words after the final ones, its unfinished word, and its scores."""
        cdef const Hypothesis* best = self.hypothesis(0)
        cdef const Text* text = &best.text
        cdef int32_t entry = self.words.prefix(text.prefix).entry
        cdef tuple unfinished = (self.words.spelling(text.prefix), entry, text.start, text.stop,
                                 text.is_glued, 0.0, 0.0)
        return self.words.listed(text.before), unfinished, best.total, best.total - best.prior

    cdef int end_text(self, Text* text, double acoustic) except -1 nogil:
        """Make a candidate of a transcript, with the acoustic score in `in_label`."""
        text.prefix = text.listed = ROOT
        if self.phrases is not None:
            self.phrases.finish(&text.phrase)
        self.take_token(text, EOS)
        return self.offer(text, 0, self.prior_of(text), -INFINITY, acoustic)

    cdef int end_texts(self, bint drop_unfinished) except -1 nogil:
        cdef const Hypothesis* old
        cdef Text text
        cdef int32_t entry
        cdef Py_ssize_t i
        self.candidates.size = 0
        clear(&self.places)
        for i in range(self.hypotheses.size):
            old = self.hypothesis(i)
            entry = self.words.prefix(old.text.prefix).entry
            while True:
                text = old.text
                if (text.prefix == ROOT or self.end_word(&text, entry, old.total - old.prior)
                        or drop_unfinished):
                    self.end_text(&text, old.total - old.prior)
                if entry == NONE or self.tree.homophones[entry] == NONE:
                    break
                entry = self.tree.homophones[entry]
        return 0

    cdef list words_of(self, Py_ssize_t place):
        """Return a ranked transcript's last words, with the doubt that the other transcripts cast on them."""
        cdef const Ranked* own = self.ranking.at(place)
        cdef int32_t last = self.candidate(own.index).text.before
        cdef Py_ssize_t i
        cdef bytes spans = (<char*>self.words.spans.items)[:self.words.spans.size * sizeof(Span)]
        for i in range(min(self.ranking.items.size, <Py_ssize_t>RIVALS)):
            self.words.cast_doubt(last, self.candidate(self.ranking.at(i).index).text.before,
                                  expf(min(self.ranking.at(i).score - own.score, <double>NEGLIGIBLE)))
        cdef list words = self.words.listed(last)
        if spans:
            memcpy(self.words.spans.items, <char*>spans, len(spans))
        return words

    def finish(self):
        """Yield the transcripts, best first, as (score, acoustic score, the words that were not yet final).

        If all hypotheses of a closed search end inside a word, that word is left out.
        """
        cdef const Hypothesis* candidate
        cdef Py_ssize_t i
        with nogil:
            self.end_texts(False)
            if not self.candidates.size:
                self.end_texts(True)
            self.ranking.items.size = 0
            for i in range(self.candidates.size):
                self.ranking.add(self.candidate(i).in_label + self.candidate(i).prior, i)
            self.ranking.sort()
        for i in range(self.ranking.items.size):
            candidate = self.candidate(self.ranking.at(i).index)
            yield self.ranking.at(i).score, candidate.in_label, self.words_of(i)
