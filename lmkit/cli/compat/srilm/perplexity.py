"""The output of `ngram -ppl`, in which scripts count the fields."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from lmkit._core.arrays import Array, Doubles, Mask
from lmkit.cli.compat.srilm.flags import Flags
from lmkit.cli.compat.srilm.listing import Listing
from lmkit.cli.compat.srilm.words import PAUSE, Words, whole_word, without_blank_lines
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.records import joined_lines, lines_of
from lmkit.corpus.sources import inputs_of
from lmkit.models.zeros import with_distinct_zeros
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scored, score_text
from lmkit.scoring.srilm import summary, token_sums
from lmkit.storage.output import Output
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import BOS, NO_WORD, UNK

_PAUSE = re.compile(whole_word(PAUSE))


def _listed_lengths(listing: Listing, ids: Array) -> Array:
    """Return the length of the longest listed n-gram that ends at each token."""
    lengths = np.zeros(len(ids), np.int64)
    for k, (nodes, listed) in enumerate(zip(listing.model.trie.view.match(ids), listing.listed, strict=True)):
        found = np.flatnonzero(nodes >= 0)
        lengths[found[listed[nodes[found]]]] = k + 1
    return lengths


def _word_lines(listing: Listing, scored: Scored, is_zero: Mask) -> list[bytes]:
    """Return a line for each token, even for those that are not scored."""
    ids, spell = scored.batch.ids, listing.model.vocabulary.lexicon.word
    spellings = {word: spell(word) for word in np.unique(ids).tolist()}
    is_start = (ids == BOS) | (ids == NO_WORD)
    log_probs = np.where(is_zero, -np.inf, scored.log_probs.astype(np.float64))
    lengths = np.where(is_zero & (ids == UNK), 0, _listed_lengths(listing, ids))
    sources = [b"OOV", *(b"%dgram" % n for n in range(1, listing.model.order + 1))]
    columns = (ids, np.roll(ids, 1), np.roll(is_start, 1), lengths, 10**log_probs, log_probs)
    return [
        b"\tp( %s | %s %s) \t= [%s] %.7g [ %.7g ]"
        % (spellings[word], spellings[before], b"" if is_first else b"...", sources[length], prob, log_prob)
        for word, before, is_first, length, prob, log_prob in zip(*(c.tolist() for c in columns), strict=True)
    ]


def _sentence_lines(listing: Listing, scored: Scored, is_zero: Mask, debug: int) -> Iterator[bytes]:
    batch, start = scored.batch, 0
    words = _word_lines(listing, scored, is_zero) if debug > 1 else []
    for line, stop in zip(lines_of(batch.block.data), batch.ends.tolist(), strict=True):
        if stop > start:
            places = start + np.flatnonzero(scored.lengths[start:stop])
            yield b" ".join(line.split())
            if words:
                yield from map(words.__getitem__, places.tolist())
            yield from map(
                str.encode, summary(token_sums(batch.ids[places], scored.log_probs[places], is_zero[places]))
            )
            yield b""
        start = stop


def _report(listing: Listing, zero_below: float, debug: int, scored: Scored) -> tuple[Doubles, bytes]:
    is_zero, is_scored = ~(scored.log_probs >= zero_below), scored.lengths > 0
    sums = token_sums(scored.batch.ids[is_scored], scored.log_probs[is_scored], is_zero[is_scored])
    return sums, joined_lines(_sentence_lines(listing, scored, is_zero, debug)) if debug else b""


def write_perplexity(listing: Listing, flags: Flags, words: Words, output: Output, work: Workspace) -> None:
    model, zero_below = with_distinct_zeros(listing.model, work)
    reader = Reader(
        TextOptions(lines=True, keep_empty=True), bos="no-sos" not in flags, eos="no-eos" not in flags
    )
    report, sums = partial(_report, listing, zero_below, flags["debug"]), np.zeros(5)
    with words.opened(flags["ppl"], lambda lines: _PAUSE.sub(b"", without_blank_lines(lines))) as stream:
        inputs = inputs_of(cast(Any, stream))
        for more, lines in score_text(
            model.vocabulary, model.scorer, inputs, reader, report, work, watch=False
        ):
            sums += more
            output.write(words.swapped(lines))
    counts, figures = summary(sums)
    output.write(encode_sentence(f"file {flags['ppl']}: {counts}\n{figures}\n"))
