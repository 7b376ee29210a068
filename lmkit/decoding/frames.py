"""An acoustic model's output for one utterance, checked before the search trusts it."""

from typing import Any

import numpy as np

from lmkit._core.arrays import Floats
from lmkit.decoding.labels import Alphabet
from lmkit.errors import UsageError

_PADDINGS = (0, -100)  # what fills the frames beyond an utterance's end in a batch


def _as_floats(log_probs: Any) -> Floats:
    if hasattr(log_probs, "detach"):  # a PyTorch tensor, on any device and of any precision
        log_probs = log_probs.detach().cpu().float()
    try:
        array = np.asarray(log_probs)
    except (TypeError, ValueError):
        raise UsageError("the frames differ in length; give an array of frames by labels") from None
    if array.dtype.kind != "f":
        raise UsageError(f"log probabilities are floats, not {array.dtype}; give the acoustic model's output")
    with np.errstate(over="ignore"):
        return np.asarray(array, np.float32, order="C")


def _wrong_shape(shape: tuple[int, ...], alphabet: Alphabet) -> UsageError:
    size = len(alphabet.names)
    if len(shape) == 3:
        remedy = "give one utterance, or the whole batch to decode_batch"
    elif len(shape) == 2 and shape[0] == size:
        remedy = "transpose it"
    else:
        remedy = 'give one label for each column, with "" for the blank'
    return UsageError(f"the array's shape is {shape}, not frames by {size} labels with the blank; {remedy}")


def checked_frames(log_probs: Any, alphabet: Alphabet) -> Floats:
    """Return log probabilities or logits as float32, without the padding at their end."""
    frames = _as_floats(log_probs)
    if frames.ndim != 2 or frames.shape[1] != len(alphabet.names):
        raise _wrong_shape(frames.shape, alphabet)
    if not len(frames):
        return frames
    least, largest = frames.min(), frames.max()
    if not (np.isfinite(least) and np.isfinite(largest)):
        tops = frames.max(axis=1)
        if not np.isfinite(tops).all():
            frame = int(np.argmin(np.isfinite(tops)))
            fault = "NaN" if np.isnan(tops[frame]) else "+inf" if tops[frame] > 0 else "only -inf"
            raise UsageError(f"frame {frame} holds {fault}; check the acoustic model's output")
    if least >= 0 and 0 < largest <= 1.001:
        raise UsageError(
            "these are probabilities, where their logarithms are expected; take numpy.log of them"
        )
    for padding in _PADDINGS:
        if (frames[-1] == padding).all():
            return frames[: np.flatnonzero((frames != padding).any(axis=1)).max(initial=-1) + 1]
    return frames
