"""The loops of smoothing, factorising, clustering, distilling and quantising."""
cimport cython
from cython cimport floating
from libc.math cimport INFINITY, M_LN10, exp, log, sqrtf
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t, uint8_t
from libc.string cimport memcpy, memset

from lmkit._core.bits cimport highest_bit
from lmkit._core.dense cimport add_logs
from lmkit._core.ngrams cimport Range, TrieView
from lmkit._core.scorers cimport BLOCK, SPARE_BYTES, Head, Scorer, Step, state_t
from lmkit._core.types cimport BOS, EOS, MAX_ORDER, count_t, index_t, word_t
from lmkit._core.wyrand cimport random_bits

import numpy as np

include "estimators/smoothing.pxi"
include "estimators/descent.pxi"
include "estimators/exchange.pxi"
include "estimators/nmf.pxi"
include "estimators/vectors.pxi"
include "estimators/text_sampler.pxi"
include "estimators/proposer.pxi"
include "estimators/quantizer.pxi"
