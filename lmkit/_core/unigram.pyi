from lmkit._core.arrays import Floats
from lmkit._core.lexicon import Lexicon

class Unigram:
    def __init__(self, pieces: Lexicon, scores: Floats, unknown: float) -> None: ...
