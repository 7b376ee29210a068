"""Words and their ids, and the splitter that turns text into ids. Users' pickles name this module."""
cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memchr

from lmkit._core.bits cimport is_space, line_feeds, lowest_bit, prefetch, space_mask, utf8_length
from lmkit._core.types cimport AHEAD, BOS, EOS, MAX_WORD_BYTES, UNK

import numpy as np

from lmkit.errors import DataError

include "lexicon/lexicon.pxi"
include "lexicon/short_words.pxi"
include "lexicon/splitter.pxi"
