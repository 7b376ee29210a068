"""`change-lm-vocab`: `ngram` on the n-grams of some words, with their distributions made to sum to one."""

from lmkit.cli.compat.srilm import ngram
from lmkit.cli.compat.srilm.arpa import with_only, with_words
from lmkit.cli.compat.srilm.flags import Flag, parse
from lmkit.cli.compat.srilm.listing import Listing
from lmkit.cli.compat.srilm.words import Words
from lmkit.errors import UsageError
from lmkit.runtime.workspace import Workspace

_FLAGS = {"subset": Flag(None, "Do not add the words of -vocab that the model lacks."), **ngram.FLAGS}


def main(args: list[str]) -> None:
    flags = {"lm": "-", "write-lm": "-", "renorm": True} | parse("change-lm-vocab", args, _FLAGS)
    if "vocab" not in flags:
        raise UsageError("there are no words to keep; give -vocab FILE")

    def limit(listing: Listing, words: Words, work: Workspace) -> Listing:
        assert words.listed is not None and words.lexicon is not None
        listing = with_only(listing, words.listed, words, work)
        return listing if "subset" in flags else with_words(listing, words.lexicon, words)

    ngram.run(flags, limit)
