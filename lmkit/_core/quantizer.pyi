from collections.abc import Sequence

from lmkit._core.arrays import Array, Floats, Ids

def nearest_codes(column: Floats, values: Floats) -> tuple[Array, float]: ...
def write_blocks(
    keys: Ids,
    probs: Array,
    prob_bits: int,
    backoffs: Array | None,
    backoff_bits: int,
    first_child: Ids | None,
    usual: Sequence[int],
) -> tuple[Array, Array]: ...
