from lmkit._core.arrays import Floats, Ids, Nodes

lanes: int
max_rank: int

def randomise(factor: Floats, rank: int, seed: int) -> None: ...
def update(
    starts: Nodes,
    columns: Ids,
    values: Floats,
    bounds: Nodes,
    own: Floats,
    other: Floats,
    scales: Floats,
    prior: Floats,
    out: Floats,
    sums: Floats,
) -> None: ...
