"""`ngram`'s mixtures, each of which is one back-off model."""

import math
from typing import NamedTuple

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.cli.compat.common import refusal
from lmkit.cli.compat.srilm.arpa import with_words
from lmkit.cli.compat.srilm.flags import COMMON, Flag, Flags, number, parse, path
from lmkit.cli.compat.srilm.listing import Listing, summing_to_one
from lmkit.cli.compat.srilm.words import Words
from lmkit.corpus.blocks import text_blocks
from lmkit.corpus.records import lines_of
from lmkit.errors import DataError, UsageError
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import open_stream
from lmkit.transforms.merge import mixed_probs, united_ngrams, united_vocabulary

_FIRST_WEIGHT = 0.5
_ROUNDING = 1e-4  # of weights that were printed with six digits
_LINE_FLAGS = {"weight": Flag(number, "Its weight."), "order": COMMON["order"], "type": Flag(path, "ARPA.")}


class Part(NamedTuple):
    path: str
    weight: float
    order: int


def _part(fields: list[str], order: int, place: str) -> Part:
    try:
        flags = parse("ngram", ["-order", str(order), *fields[1:]], _LINE_FLAGS)
        if flags.get("type", "ARPA") != "ARPA":
            raise refusal(f"-type {flags['type']}", "give ARPA files")
    except UsageError as error:
        raise DataError(f"{place}: {error.for_command()}") from None
    return Part(fields[0], flags.get("weight", 1.0), flags["order"])


def _listed_parts(name: str, order: int) -> list[Part]:
    parts = []
    with open_stream(name) as stream:
        for block in text_blocks(stream, "utf-8"):
            for index, line in enumerate(lines_of(block.data)):
                fields = line.decode("utf-8", "surrogateescape").split()
                if fields and not line.startswith(b"##"):
                    parts.append(_part(fields, order, block.line_place(index)))
    if not any(part.weight for part in parts):
        raise DataError(f"{name}: no model has a weight above 0; write lines such as `a.arpa -weight 0.5`")
    return parts


def parts_of(flags: Flags) -> list[Part]:
    """Return the models that the flags name. -mix-lm has the weight that the others leave."""
    order = flags["order"]
    if "read-mix-lms" in flags:
        return _listed_parts(flags["lm"], order)
    if "mix-lm1" in flags or "mix-lambda1" in flags:
        raise UsageError("the second model is -mix-lm, and gets the weight that the others leave")
    further = [
        Part(flags[f"mix-lm{n}"], flags.get(f"mix-lambda{n}", 0.0), order)
        for n in range(2, 10)
        if f"mix-lm{n}" in flags
    ]
    if "mix-lm" not in flags:
        if further:
            raise UsageError("-mix-lm2 and the like need -mix-lm, which is the second model")
        return [Part(flags["lm"], 1, order)]
    first = Part(flags["lm"], flags.get("lambda", _FIRST_WEIGHT), order)
    rest = 1 - math.fsum(part.weight for part in (first, *further))
    if rest < -_ROUNDING:
        raise UsageError(
            f"-lambda and the -mix-lambda weights add up to {1 - rest:g}; they may have at most 1"
        )
    return [first, Part(flags["mix-lm"], max(rest, 0), order), *further]


def mixed(listings: list[Listing], weights: list[float], words: Words, work: Workspace) -> Listing:
    """List every n-gram of any model. To a model, another's word is known and has no probability."""
    vocabulary = united_vocabulary([listing.model.vocabulary for listing in listings])
    listings = [with_words(listing, vocabulary.lexicon, words) for listing in listings]
    models = [listing.model for listing in listings]
    trie, places = united_ngrams(models, vocabulary, work)
    listed = [work.zeros(size, bool) for size in trie.sizes]
    events = np.zeros(len(vocabulary), bool)
    for listing, nodes in zip(listings, places, strict=True):
        events[nodes[0][listing.events]] = True
        for mask, own, indices in zip(listed, listing.listed, nodes, strict=False):
            mask[indices[own]] = True
    total = math.fsum(weights)
    shares = [weight / total if total else 1 / len(weights) for weight in weights]
    probs = mixed_probs(models, shares, trie, vocabulary, work)

    def order_probs(k: int, _: Doubles) -> Doubles:
        return work.converted(probs[k], np.float64)

    return summing_to_one(vocabulary, trie, listed, events, order_probs, work)
