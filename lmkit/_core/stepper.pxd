from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.exc cimport PyErr_Clear
from libc.stdint cimport uint8_t

from lmkit._core.lexicon cimport Splitter
from lmkit._core.scorers cimport Scorer
from lmkit._core.types cimport word_t

include "../../cython_ext/stepper/sentence.pxd"
