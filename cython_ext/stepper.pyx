# cython: binding=False
"""Scoring one sentence or one word from Python. Users' pickles name this module."""
cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject_RichCompare
from libc.math cimport pow
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset

from lmkit._core.lexicon cimport OVERREAD, PADDING, Faults, Key, Rules, find_word, make_key
from lmkit._core.scorers cimport Step, state_t
from lmkit._core.types cimport BOS, NO_WORD, UNK

import numpy as np

include "stepper/sentence.pxi"
include "stepper/stepper.pxi"
