"""Read and write ARPA files as SRILM does: the same n-grams come out that went in."""

import numpy as np

from lmkit._core.arrays import Array, Floats, Mask
from lmkit._core.lexicon import Lexicon
from lmkit.cli.compat.srilm.listing import Listing, has_listed_words, with_prefixes
from lmkit.cli.compat.srilm.respelling import respelt
from lmkit.cli.compat.srilm.words import Words, stream_of
from lmkit.corpus.blocks import kind_of, read_blocks
from lmkit.errors import DataError
from lmkit.formats.arpa_reader import read_arpa
from lmkit.formats.arpa_writer import write_arpa
from lmkit.models.backoff import BackoffModel
from lmkit.models.zeros import LOG_ABSENT, LOG_ZERO
from lmkit.ngrams.columns import compress
from lmkit.ngrams.trie import Level, Trie, level_of, unigram_level
from lmkit.ngrams.walks import computed
from lmkit.runtime.defaults import DEFAULT_UNK
from lmkit.runtime.messages import silenced
from lmkit.runtime.workspace import Workspace
from lmkit.storage.foreign import refuse_foreign
from lmkit.storage.kinds import Kind
from lmkit.storage.output import Output
from lmkit.storage.streams import open_stream
from lmkit.text.special import BOS, MARKS, UNK, lexicon_of
from lmkit.text.vocabulary import Vocabulary
from lmkit.transforms.merge import united_vocabulary
from lmkit.transforms.restrict import made_of


def _model_in(path: str, words: Words, work: Workspace) -> BackoffModel:
    with open_stream(path) as stream:
        refuse_foreign(stream)
        if (kind := kind_of(stream)) in (Kind.LMKIT, Kind.KENLM):
            raise DataError(f"{stream.name}: this is {kind.value}; convert it with `lmkit dump-arpa`")
        if not stream.head():
            raise DataError(f"{stream.name}: this is empty; see whether the step that wrote it failed")
        spelt = stream_of(stream.name, read_blocks(stream), bytes if words.lowers else words.swapped)
        with silenced():  # lmkit's advice on a missing <unk> does not hold here.
            return read_arpa(spelt, False, DEFAULT_UNK, None, work)


def read_listing(path: str, order: int, words: Words, work: Workspace) -> Listing:
    """Read a model's n-grams up to an order."""
    whole = _model_in(path, words, work)
    order = min(order, whole.order)
    trie = Trie(whole.trie.levels[:order])
    listed = (whole.listed or [np.ones(size, bool) for size in trie.sizes])[:order]
    log_probs = whole.log_probs[:order]
    listed[0][: len(MARKS)] = log_probs[0][: len(MARKS)] != LOG_ABSENT
    log_probs[0][~listed[0]] = LOG_ZERO
    model = BackoffModel(whole.vocabulary, trie, log_probs, whole.log_backoffs[: order - 1], {})
    listing = with_prefixes(Listing(model, listed, words.events(whole.vocabulary)), work)
    if words.lowers:
        listing = respelt(listing, words, work)
    listing.events[UNK] |= listing.model.log_probs[0][UNK] > LOG_ZERO
    return listing


def with_words(listing: Listing, known: Lexicon, words: Words) -> Listing:
    """Add words that have no probability, and are in no n-gram."""
    model, old = listing.model, len(listing.events)
    vocabulary = united_vocabulary([model.vocabulary, Vocabulary(known, model.vocabulary.tokenizer)])
    added = (0, len(vocabulary) - old)
    levels = [unigram_level(len(vocabulary))]
    for bigrams in model.trie.levels[1:2]:
        first_child: Array = np.pad(bigrams.first_child, added, "edge")
        levels.append(Level(first_child, bigrams.word))
    log_probs = [np.pad(model.log_probs[0], added, constant_values=LOG_ZERO), *model.log_probs[1:]]
    log_backoffs = [*(np.pad(column, added) for column in model.log_backoffs[:1]), *model.log_backoffs[1:]]
    extended = BackoffModel(vocabulary, Trie(levels + model.trie.levels[2:]), log_probs, log_backoffs, {})
    events = np.append(listing.events, words.events(vocabulary)[old:])
    return Listing(extended, [np.pad(listing.listed[0], added), *listing.listed[1:]], events)


def with_only(listing: Listing, known: list[bytes], words: Words, work: Workspace) -> Listing:
    """Drop the n-grams that have another word. The rest keep their values, and <unk> stays known."""
    model = listing.model
    ids = model.vocabulary.lexicon.translate(lexicon_of(known), BOS)
    is_known = np.zeros(len(model.vocabulary), bool)
    is_known[ids] = True
    is_known[BOS : len(MARKS)] = True
    keep = made_of(model.trie, is_known, work)
    has_unk, keep[0][UNK] = keep[0][UNK], True
    model = model.select(keep, {}, work)
    listed = [compress(column, mask, work) for column, mask in zip(listing.listed, keep, strict=True)]
    events = listing.events[keep[0]]
    if not has_unk:
        model.log_probs[0][UNK], listed[0][UNK], events[UNK] = LOG_ZERO, False, words.has_unk
        for column in model.log_backoffs[:1]:
            column[UNK] = 0
    return Listing(model, listed, events)


def _written_backoffs(log_backoffs: Floats, is_context: Mask, work: Workspace) -> Floats:
    def values(part: slice) -> Floats:
        return np.where(is_context[part] | (log_backoffs[part] != 0), log_backoffs[part], np.float32(np.nan))

    return computed(values, len(log_backoffs), work)


def write_listing(listing: Listing, order: int, words: Words, output: Output, work: Workspace) -> None:
    """Only contexts get a back-off weight. The orders that the model lacks are empty."""
    model, listed = listing.model, list(listing.listed)
    levels, log_probs = list(model.trie.levels), [model.log_probs[0].copy(), *model.log_probs[1:]]
    log_probs[0][BOS] = LOG_ZERO
    listed[0][BOS] = True
    log_backoffs = [
        _written_backoffs(column, has_listed_words(level, mask, work), work)
        for column, level, mask in zip(model.log_backoffs, levels[1:], listed[1:], strict=True)
    ]
    while len(levels) < order:
        log_backoffs.append(np.full(len(levels[-1]), np.nan, np.float32))
        levels.append(level_of(np.zeros(0, np.int64), np.zeros(0, np.uint32), len(levels[-1])))
        log_probs.append(np.zeros(0, np.float32))
        listed.append(np.zeros(0, bool))
    output.write(b"\n")
    written = BackoffModel(words.for_output(model.vocabulary), Trie(levels), log_probs, log_backoffs, {})
    write_arpa(written, output, work, listed)
