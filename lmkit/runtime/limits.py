"""The stated limits. Free of NumPy, so that the command line can use it."""

MAX_ORDER = 64  # as in _core/types.pxd
MAX_WORD_BYTES = 65536  # as in _core/types.pxd
MAX_TOTAL_COUNT = 10**18  # of all counts files together, so that no sum overflows
MAX_THREADS = 1024
MIN_BITS, MAX_BITS = 2, 16  # of a quantised value
MAX_CHAINS = 256
MAX_TOPICS = 1024  # as in topic_scorer.pyx
MIN_RESAMPLES, MAX_RESAMPLES = 100, 10**6
