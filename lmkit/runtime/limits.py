"""The stated limits. Free of NumPy, so that the command line can use it."""

from lmkit._core import process as _compiled

MAX_ORDER = _compiled.MAX_ORDER
MAX_WORD_BYTES = _compiled.MAX_WORD_BYTES
MAX_TOTAL_COUNT = 10**18  # of all inputs together, so that no sum overflows
MAX_LINE_BYTES = 1 << 28  # of a line or a record that is held whole
MAX_ROW_LINES = 10**6  # of a table's row with line breaks in its cells
MAX_TOKENIZER_BYTES = 1 << 27
MAX_TOKEN_IDS = 1 << 24
MAX_THREADS = 1024
MAX_SEED = 2**64 - 1
MIN_BITS, MAX_BITS = 2, 16  # of a quantised value
MAX_CHAINS = 256
MAX_TOPICS = _compiled.MAX_TOPICS
MIN_RESAMPLES, MAX_RESAMPLES = 100, 10**6
MAX_BEAM = 10**7
MAX_WEIGHT = 1e6  # of a decoder's terms
