"""The entry points of SRILM's programs, which lmkit implements."""

from functools import partial

from lmkit.__main__ import main

change_lm_vocab = partial(main, "change-lm-vocab")
compute_best_mix = partial(main, "compute-best-mix")
ngram = partial(main, "ngram")
ngram_count = partial(main, "ngram-count")
