"""A column in pieces reads as the whole one does."""

import numpy as np

from lmkit.runtime.workspace import Workspace
from lmkit.storage.joined import Joined


def test_every_slice_is_that_of_the_whole():
    pieces = [np.arange(size, dtype=np.uint32) for size in (0, 5, 0, 0, 1, 20, 2, 0)]
    addends = [7, 0, 1, 2, 2**40, 100, 0, 3]
    whole = np.concatenate([piece.astype(np.int64) + n for piece, n in zip(pieces, addends, strict=True)])
    joined = Joined(pieces, np.uint64, addends)
    assert (joined.shape, joined.nbytes) == (whole.shape, whole.nbytes)
    assert joined.whole(Workspace(1)).tolist() == whole.tolist()
    for start, stop, step in np.ndindex(31, 31, 4):
        span = slice(start, stop, (1, 2, 3, 16)[step])
        assert joined[span].dtype == np.uint64 and joined[span].tolist() == whole[span].tolist()
