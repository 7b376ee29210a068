"""`ngram`: read, mix, renormalise, prune, sample, score and write, in that order whatever the flags'."""

from collections.abc import Callable

from lmkit.cli.compat.common import refusal
from lmkit.cli.compat.srilm.arpa import read_listing, with_only, with_words, write_listing
from lmkit.cli.compat.srilm.flags import COMMON, Flag, Flags, number, parse, path, whole
from lmkit.cli.compat.srilm.listing import Listing, renormalised
from lmkit.cli.compat.srilm.mix import Part, mixed, parts_of
from lmkit.cli.compat.srilm.perplexity import write_perplexity
from lmkit.cli.compat.srilm.prune import pruned, without_low_probs
from lmkit.cli.compat.srilm.running import report_memory, started
from lmkit.cli.compat.srilm.words import Words
from lmkit.errors import UsageError
from lmkit.runtime.defaults import DEFAULT_MAX_WORDS, DEFAULT_SEED
from lmkit.runtime.limits import MAX_SEED
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.generating import random_sentences
from lmkit.storage.streams import require_files
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import UNK

FLAGS = {
    "lm": Flag(path, "Read this ARPA model."),
    "mix-lm": Flag(path, "Mix in this model, with the weight that the others leave."),
    "lambda": Flag(number, "The weight of -lm; by default 0.5."),
    "mix-lmN": Flag(path, "Mix in this model too; N is at least 2."),
    "mix-lambdaN": Flag(number, "Its weight; by default 0."),
    "read-mix-lms": Flag(None, "-lm names a file of lines such as `a.arpa -weight 0.5 -order 4`."),
    "renorm": Flag(None, "Compute the back-off weights anew."),
    "prune-history-lm": Flag(path, "For -prune, take the contexts' probabilities from this model."),
    "prune-lowprobs": Flag(None, "Drop n-grams that are less probable than backing off would make them."),
    "gen": Flag(whole(0, 10**18), "Print so many random sentences."),
    "seed": Flag(whole(0, MAX_SEED), "The seed of their random numbers."),
    "ppl": Flag(path, "Print this text's perplexity."),
    "write-lm": Flag(path, "Write the model, as ARPA."),
    **COMMON,
}

# Changes the words of a model that was just read.
Limit = Callable[[Listing, Words, Workspace], Listing]


def _model(parts: list[Part], flags: Flags, limit: Limit, words: Words, work: Workspace) -> Listing:
    def read(part: Part) -> Listing:
        listing = limit(read_listing(part.path, part.order, words, work), words, work)
        if listing.events[UNK] and not words.has_unk:
            log.warning("%s: the unknown word's probability is used, although -unk is not given", part.path)
        return listing

    if "read-mix-lms" in flags and len(parts) > 1:
        return mixed(list(map(read, parts)), [part.weight for part in parts], words, work)
    listing, weight = read(parts[0]), parts[0].weight
    for part in parts[1:]:
        listing = mixed([listing, read(part)], [weight, part.weight], words, work)
        weight += part.weight
    return listing


def _smaller(listing: Listing, flags: Flags, words: Words, work: Workspace) -> Listing:
    if flags.get("prune"):
        history = None
        if "prune-history-lm" in flags:
            other = read_listing(flags["prune-history-lm"], flags["order"], words, work)
            history = with_words(other, listing.model.vocabulary.lexicon, words).model
        listing = pruned(listing, flags["prune"], flags["minprune"], history, work)
    return without_low_probs(listing, work) if "prune-lowprobs" in flags else listing


def run(flags: Flags, limit: Limit) -> None:
    if "lm" not in flags:
        raise UsageError("there is no model; give -lm FILE")
    if "ppl" in flags or "gen" in flags:
        flags["report"] = "-"
    if flags["debug"] > 2 and "ppl" in flags:
        raise refusal(f"-debug {flags['debug']}", "`lmkit verify` checks that distributions sum to one")
    parts = parts_of(flags)
    require_files(part.path for part in parts)
    # A model may be rewritten in place, since it is replaced only once the new one is complete.
    with started(flags, ("ppl", "vocab", "prune-history-lm"), ("report", "write-lm", "write-vocab")) as (
        outputs,
        work,
    ):
        words = Words(flags)
        listing = _model(parts, flags, limit, words, work)
        if "renorm" in flags:
            listing = renormalised(listing, work)
        listing = _smaller(listing, flags, words, work)
        report_memory(flags)
        seed = flags.get("seed", DEFAULT_SEED)
        for sentence in random_sentences(listing.model, flags.get("gen", 0), "", 1, DEFAULT_MAX_WORDS, seed):
            outputs["report"].write(words.swapped(encode_sentence(sentence + "\n")))
        if "ppl" in flags:
            write_perplexity(listing, flags, words, outputs["report"], work)
        if "write-lm" in outputs:
            write_listing(listing, flags["order"], words, outputs["write-lm"], work)
        if "write-vocab" in outputs:
            words.write(listing.model.vocabulary, outputs["write-vocab"])


def main(args: list[str]) -> None:
    flags = parse("ngram", args, FLAGS)

    def limit(listing: Listing, words: Words, work: Workspace) -> Listing:
        if words.known is None or words.lexicon is None:
            return listing
        if "limit-vocab" in flags:
            listing = with_only(listing, words.known, words, work)
        return with_words(listing, words.lexicon, words)

    run(flags, limit)
