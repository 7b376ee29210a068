"""Parsers and writers of n-grams and scores as text."""
from libc.math cimport fabs, isnan, pow, round
from libc.stdint cimport int64_t, uint32_t, uint64_t, uint8_t
from libc.string cimport memchr, memcpy, memset

from lmkit._core.bits cimport is_space, load64, lowest_bit, prefetch, utf8_length
from lmkit._core.lexicon cimport (
    OVERREAD, Key, Lexicon, ShortWords, WordTable, find_word, first_bytes, make_key, put_word, spell,
)
from lmkit._core.numbers cimport DECIMAL_ROOM, put_decimal, put_integer
from lmkit._core.strings cimport put, put_json_string
from lmkit._core.types cimport MAX_ORDER, MAX_WORD_BYTES, NO_WORD, UNK, word_t

import numpy as np

include "formats/arpa_reader.pxi"
include "formats/counts_reader.pxi"
include "formats/ngram_writer.pxi"
include "formats/score_writer.pxi"
include "formats/table_writer.pxi"
