"""The entry points of KenLM's programs, which lmkit implements."""

from functools import partial

from lmkit.__main__ import main

build_binary = partial(main, "build_binary")
filter_arpa = partial(main, "filter")
lmplz = partial(main, "lmplz")
query = partial(main, "query")
