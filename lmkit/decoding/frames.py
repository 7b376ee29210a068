"""An acoustic model's output for one utterance, checked before the search trusts it."""

from functools import lru_cache
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats
from lmkit._core.decoding import Columns
from lmkit.decoding.labels import Alphabet
from lmkit.errors import UsageError

_PADDINGS = (0, -100)  # what fills the frames beyond an utterance's end in a batch
_MOST_UNLISTED = 2  # columns beyond the labels: a blank, or the <s> and </s> that Transformers adds
_FEWEST_FRAMES = 10  # from which the blank is expected to show
_ONE_FOR_EACH = 'give one label for each column, with "" for the blank'


def _as_floats(log_probs: Any) -> Floats:
    if hasattr(log_probs, "detach"):  # a PyTorch tensor, on any device and of any precision
        log_probs = log_probs.detach().cpu().float()
    try:
        array = np.asarray(log_probs)
    except (TypeError, ValueError):
        raise UsageError("the frames differ in length; give an array of frames by labels") from None
    if array.dtype.kind != "f" and not (array.dtype.kind == "i" and array.ndim == 2):
        raise UsageError(f"log probabilities are floats, not {array.dtype}; give the acoustic model's output")
    with np.errstate(over="ignore"):
        return np.asarray(array, np.float32, order="C")


def _wrong_shape(shape: tuple[int, ...], size: int) -> UsageError:
    if len(shape) == 3:
        remedy = "give one utterance, or the whole batch to decode_batch"
    elif len(shape) == 2 and shape[0] in (size, size + 1):
        remedy = "transpose it"
    else:
        remedy = _ONE_FOR_EACH
    return UsageError(f"the array's shape is {shape}, not frames by {size} labels; {remedy}")


def checked_frames(log_probs: Any, alphabet: Alphabet) -> Floats:
    """Return log probabilities or logits as float32."""
    frames, size = _as_floats(log_probs), len(alphabet.names)
    most = size + (1 if alphabet.likely_blank is None else _MOST_UNLISTED)
    if frames.ndim != 2 or not size <= frames.shape[1] <= most:
        raise _wrong_shape(frames.shape, size)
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
    return frames


def before_padding(frames: Floats) -> int:
    """Return how many frames come before any padding at the end."""
    if len(frames) and (padding := frames[-1, 0]) in _PADDINGS and (frames[-1] == padding).all():
        return int(np.flatnonzero((frames != padding).any(axis=1)).max(initial=-1)) + 1
    return len(frames)


@lru_cache(16)
def _layout(is_silent: bytes, blank: int | None, width: int) -> tuple[Array, Columns]:
    """Return the label of each column, where the number after the last stands for the blank."""
    size = len(is_silent)
    labels = np.where(np.frombuffer(is_silent, bool), size, np.arange(size))
    blank = None if blank is None else blank % width
    if blank is not None and width == size:
        labels[blank] = size
    elif blank is not None and blank < size:
        labels = np.insert(labels, blank, size)
    labels = np.append(labels, np.full(width - len(labels), size))
    if size not in labels:
        raise UsageError(f"none of the {size} labels is a blank; name its label or its column with --blank")
    return labels, Columns(labels, size)


class Layout:
    """Which column is which label, in the frames of one utterance.

    Where that is in doubt, the frames are watched. They can show a reading to be wrong, but never choose one.
    """

    def __init__(self, alphabet: Alphabet, width: int) -> None:
        given = alphabet.given_blank
        if given == width:
            raise UsageError(f"--blank names column {given}, but there are only {width}; they count from 0")
        self._alphabet, self.width = alphabet, width
        is_silent = bytes(not spelling for spelling in alphabet.spellings)
        is_listed = isinstance(given, str) or given == alphabet.likely_blank
        column = None if given is None or is_listed else int(given)
        self._labels, self.columns = _layout(is_silent, column, width)
        self._wins = np.zeros(width, np.int64)  # how often each column was the best

    def watch(self, frames: Floats) -> None:
        alphabet, size = self._alphabet, len(self._alphabet.names)
        if alphabet.given_blank is not None or (alphabet.is_blank_certain and self.width == size):
            return
        self._wins += np.bincount(frames.argmax(axis=1), minlength=self.width)
        wins, listed = self._wins, alphabet.likely_blank
        if listed is not None and self.width > size:
            # One more column must be the blank, or else it might be the first. Two more must be unused.
            unlisted = wins[size:].sum()
            if wins[listed] > unlisted if self.width == size + 1 else unlisted:
                raise UsageError(
                    f"there are {self.width} columns for {size} labels, of which {alphabet.names[listed]!r} "
                    f"was taken for the blank; {_ONE_FOR_EACH}, or name the blank with --blank"
                )
        is_blank, most = self._labels == size, int(wins.argmax())
        if listed is None and self.width == size + 1:  # The blank might come first, and shift every label.
            is_blank[:size] = False
        if not is_blank[most] and wins[most] >= max(_FEWEST_FRAMES, 4 * wins[is_blank].sum(), wins.sum() / 2):
            taken = int(np.flatnonzero(is_blank)[-1]) if listed is None else listed
            name = f"column {taken}" + (f", {alphabet.names[taken]!r}," if taken < size else "")
            raise UsageError(
                f"{name} was taken for the blank, but column {most} is the best in most frames; "
                "name the blank's column with --blank"
            )
