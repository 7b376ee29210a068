"""Loops over raw text: surveys, repeated lines, records and subwords."""
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy

from lmkit._core.bits cimport fold_multiply, is_space, line_feeds, load64, lowest_bit, prefetch, utf8_length
from lmkit._core.lexicon cimport OVERREAD, Key, Lexicon, find_word, make_key, put_word, spell
from lmkit._core.types cimport BOS, EOS, NO_WORD, word_t

import numpy as np

include "text/survey.pxi"
include "text/copies.pxi"
include "text/fields.pxi"
include "text/token_lines.pxi"
include "text/unigram.pxi"
include "text/word_cache.pxi"
include "text/spans.pxi"
