"""SRILM's programs, on lmkit's counting, discounting, mixing and pruning. They hold none of SRILM's code.

What only SRILM does stays in this package: its flags, its cut-offs, its words that are never predicted, its
ways to make a distribution sum to one, and n-grams whose suffixes a model need not list.
"""

PROGRAMS = ("ngram-count", "ngram", "compute-best-mix", "change-lm-vocab")

# What lmkit's own messages call some flags.
_FLAGS = {
    "--line-counts": "-text-has-weights",
    "drop --counts": "use -text",
    "--vocab": "-vocab",
    "becomes <unk>": "counts as unknown",
    "--no-bos --no-eos": "-no-sos -no-eos",
}


def with_own_flags(message: str) -> str:
    for ours, theirs in _FLAGS.items():
        message = message.replace(ours, theirs)
    return message
