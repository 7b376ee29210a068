from lmkit._core.arrays import Array, Floats

class Unigram:
    def __init__(self, pieces: list[bytes], scores: Floats, unknown: float, plain: Array) -> None: ...
