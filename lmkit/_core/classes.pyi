from lmkit._core.arrays import Floats, Ids
from lmkit._core.scorer import Scorer

class ClassScorer(Scorer):
    def __init__(self, sequence: Scorer, classes: Ids, shares: Floats) -> None: ...
