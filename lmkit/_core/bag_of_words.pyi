from lmkit._core.documents import Documents
from lmkit.runtime.arrays import Array, Doubles, Ids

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
