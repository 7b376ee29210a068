from lmkit._core.arrays import Array, Doubles, Ids
from lmkit._core.documents import Documents

def sweep(
    documents: Documents,
    ids: Ids,
    counts: Array,
    totals: Array,
    smoothing: float,
    total_smoothing: float,
    state: Array,
    start: int,
    stop: int,
) -> None: ...
def add_merge_gains(counts: Array, prior: Doubles, priors_add: bool, gains: Doubles) -> None: ...
