"""Names for the array types in use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ids = NDArray[np.uint32]
Nodes = NDArray[np.int64]  # indices of n-grams; -1 for one that is absent
Unsigned = NDArray[np.uint32] | NDArray[np.uint64]  # 64 bits only where the values need them
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Mask = NDArray[np.bool_]
Lengths = NDArray[np.uint8]


def unsigned_for(largest: int) -> Any:
    """Return the narrower of uint32 and uint64 that holds `largest`."""
    return np.uint32 if largest < 2**32 else np.uint64
