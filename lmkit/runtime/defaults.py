"""The defaults that the library and the command line share. Free of NumPy, so that --help is quick."""

DEFAULT_ORDER = 3
DEFAULT_SEED = 0
HPY_BURN_IN, HPY_SAMPLES = 10, 40
HPYD_BURN_IN, HPYD_SAMPLES, HPYD_MAX_TOPICS = 10, 20, 100
DEFAULT_CACHE_WEIGHT = 0.3
DEFAULT_MAX_WORDS = 1000
DEFAULT_RESAMPLES = 1000
