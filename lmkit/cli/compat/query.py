"""`query`: score the lines of standard input. Unlike lmkit's commands, it reads <s> and </s> as words."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

from lmkit._core.arrays import Floats, Ids, Lengths, Nodes
from lmkit._core.kenlm import query_lines, split_words
from lmkit._core.stepper import State, Stepper
from lmkit.cli.compat.common import Parser
from lmkit.formats.opening import as_kenlm, open_model
from lmkit.models.base import Predictor
from lmkit.models.evaluate import perplexity_of
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.storage.compression import Buffer
from lmkit.storage.output import open_output
from lmkit.storage.streams import Stream, open_stream
from lmkit.text.special import BOS, NO_WORD, UNK

_PIECE_BYTES = 1 << 18
_LEVELS = ["summary", "sentence", "word"]
_NUMBERED_LEVELS = {"0": _LEVELS[:1], "1": _LEVELS[:2], "2": _LEVELS}


def _parser() -> Parser:
    parser = Parser("query", description="Score the lines of standard input, as KenLM does, with lmkit.")
    add = parser.add_argument
    add("model", help="A KenLM binary, an ARPA file or an lmkit model.")
    add("-n", action="store_true", help="Do not put <s> and </s> around each line.")
    add(
        "-v",
        action="append",
        choices=[*_LEVELS, *_NUMBERED_LEVELS],
        help="What to print; repeatable. 0 is the summary, 1 adds the sentences, and 2 is the default: all.",
    )
    add("-b", action="store_true", help="Accepted. Each line is answered before the next is awaited anyway.")
    add("-l", choices=["lazy", "populate", "read", "parallel"], help="Accepted. A binary is always mapped.")
    return parser


def _levels(given: list[str]) -> list[str]:
    """A name adds to what is printed, and a number replaces it."""
    levels: list[str] = []
    for level in given:
        levels = _NUMBERED_LEVELS.get(level, [*levels, level])
    return levels


def _pieces(stream: Stream) -> Iterator[tuple[bytes, bool]]:
    """Yield whole lines, and whether the writer is waiting for their scores."""
    rest: list[bytes] = []
    while piece := stream.read(_PIECE_BYTES, wait=False):
        lines, line_feed, last = piece.rpartition(b"\n")
        if line_feed:
            yield b"".join([*rest, lines, line_feed]), stream.idle
            rest = []
        rest.append(last)
    if any(rest):
        yield b"".join([*rest, b"\n"]), False


def _score_starts(model: Predictor, ids: Ids, sizes: Nodes, scores: Floats, lengths: Lengths) -> None:
    """Score each <s> that the text itself holds: its unigram, and the back-offs that <unk> would pay."""
    places = np.flatnonzero((ids == BOS) & (sizes != 0))
    if not len(places):
        return
    # Each row is one <s> with the tokens before it. Those of an earlier line are cut off by its start.
    rows = ids[np.maximum(places[:, None] + np.arange(-model.order, 1), 0)]
    rows[:, 0], rows[:, -1] = NO_WORD, UNK
    unknown = model.score(rows.ravel())[0].reshape(rows.shape)[:, -1]
    backoffs = unknown - model.score(np.array([UNK], np.uint32))[0][0]
    stepper = Stepper(model.vocabulary, model.scorer)
    scores[places], lengths[places] = backoffs + stepper.BaseScore(State(), "<s>", State()), 1


def _answer(
    model: Predictor, shown_ids: Ids | None, flags: argparse.Namespace, piece: tuple[bytes, bool]
) -> tuple[Buffer, tuple[float, float, int, int]]:
    ids, starts, sizes, ends = split_words(model.vocabulary.finder, piece[0], not flags.n)
    scores, lengths = model.score(ids)
    _score_starts(model, ids, sizes, scores, lengths)
    shown = ids if shown_ids is None else shown_ids.take(ids, mode="clip")
    levels = "word" in flags.v, "sentence" in flags.v
    return query_lines(piece[0], ids, shown, starts, sizes, ends, scores, lengths, *levels)


def _perplexity(log_prob: float, tokens: float) -> str:
    return repr(perplexity_of(log_prob, tokens)).removesuffix(".0") if tokens else "NaN"


def main(args: list[str]) -> None:
    flags = _parser().read(args, "bhl:nv:")
    flags.v = _levels(flags.v or _LEVELS)
    model = open_model(flags.model).predictor
    kenlm = as_kenlm(model)
    shown_ids = kenlm.file_ids() if kenlm is not None and "word" in flags.v else None
    tokenizer = model.vocabulary.tokenizer
    if tokenizer.rewrites or tokenizer.chars:
        log.warning(
            "%s is a model of %s, and query takes tokens as they are; for raw text use `lmkit score`",
            flags.model,
            tokenizer.flags(),
        )
    if model.vocabulary.speller is not None:
        log.warning("query leaves out the cost of spelling unknown words; `lmkit score` includes it")
    totals = np.zeros(4)
    with open_output("-") as output, open_stream("-", eager=True) as stream, Workspace() as work:
        answer = partial(_answer, model, shown_ids, flags)
        for lines, sums in work.stream(answer, _pieces(stream), pause=lambda piece: piece[1]):
            output.write(lines)
            totals += sums
        log_prob, oov_log_prob, tokens, oovs = totals.tolist()
        if "summary" in flags.v:
            output.write(
                f"Perplexity including OOVs:\t{_perplexity(log_prob, tokens)}\n"
                f"Perplexity excluding OOVs:\t{_perplexity(log_prob - oov_log_prob, tokens - oovs)}\n"
                f"OOVs:\t{oovs:.0f}\nTokens:\t{tokens:.0f}\n".encode()
            )
