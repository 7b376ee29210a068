"""The limits that are compiled into the kernels, for Python to read. This module does not import NumPy."""
from lmkit._core cimport types

MAX_ORDER = types.MAX_ORDER
MAX_WORD_BYTES = types.MAX_WORD_BYTES
MAX_TOPICS = types.MAX_TOPICS
