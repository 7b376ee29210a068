from collections.abc import Sequence

from lmkit._core.arrays import Floats, Ids

columns: int
seen_words: int

def product(left: Floats, right: Floats) -> Floats: ...
def weights_of(logs: Floats) -> Floats: ...

class Gate:
    def __init__(self, layers: Sequence[Floats], vectors: Floats, rows: Ids) -> None: ...
