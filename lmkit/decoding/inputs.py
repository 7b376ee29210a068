"""The files of decoding: an acoustic model's saved output, its labels, and lists of words."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Array
from lmkit.corpus.blocks import text_blocks
from lmkit.errors import DataError
from lmkit.storage.streams import Readable, name_of, open_stream
from lmkit.text.sentences import without_boms

_CHUNK_BYTES = 1 << 24
_KEYS = ("logprobs", "lengths", "labels", "references")
_NUMBERED = re.compile(r"(.*[^ \t]|)[ \t]+([0-9]{1,9})\s*")


def read_lines(source: Readable, encoding: str | None = None) -> Iterator[str]:
    """Yield a text's lines without their ends."""
    with open_stream(source) as stream:
        for block in text_blocks(stream, encoding):
            text = without_boms(block.data).decode("utf-8", "surrogateescape")
            yield from (line.removesuffix("\r") for line in text.removesuffix("\n").split("\n"))


def read_labels(source: Readable) -> list[str] | dict[str, int]:
    """Read a JSON list, a JSON object from label to column, or a label a line, maybe before a number."""
    lines = list(read_lines(source))
    if re.match(r'\s*[\[{]\s*"', text := "\n".join(lines)):
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise DataError(f"{name_of(source)}: this is not JSON ({error}); give a list of labels") from None
    numbered = [found for line in lines if (found := _NUMBERED.fullmatch(line))]
    filled = sum(bool(line.strip()) for line in lines)
    if sorted(int(found[2]) for found in numbered) == [*range(max(filled, 1))]:
        columns = {found[1] or " ": int(found[2]) for found in numbered}
        return {label: column for label, column in columns.items() if not re.fullmatch("#[0-9]+", label)}
    return [line.partition("\t")[0] for line in lines]


def read_lexicon(source: Readable) -> list[str]:
    """Read the first word of each line. What follows it, such as a spelling or a count, is ignored."""
    words = [line.split()[0] for line in read_lines(source) if line.split()]
    if not words:
        raise DataError(f"{name_of(source)}: the lexicon lists no words; give a word a line")
    return words


@dataclass(frozen=True)
class Speech:
    name: str
    utterances: list[Array]
    labels: list[str] | None
    references: list[str] | None


def _arrays(source: Readable) -> dict[str, Array]:
    with open_stream(source) as stream:
        if not stream.head().startswith((b"PK", b"\x93NUMPY")):
            raise DataError(
                f"{stream.name}: this is not NumPy's .npz or .npy; save the frames with numpy.save"
            )
        data = io.BytesIO()
        while chunk := stream.read(_CHUNK_BYTES):
            data.write(chunk)
    data.seek(0)
    try:
        loaded: Any = np.load(data)
        if isinstance(loaded, np.ndarray):
            return {"logprobs": loaded}
        if "logprobs" not in loaded and len(loaded.files) == 1:
            return {"logprobs": np.asarray(loaded[loaded.files[0]])}
        return {key: np.asarray(loaded[key]) for key in _KEYS if key in loaded}
    except MemoryError:
        raise
    except Exception as error:  # NumPy passes on the errors of zipfile, zlib and Python's parser.
        if "allow_pickle" in str(error):
            cause = "it holds pickled objects, which are not read; save plain arrays, and `lengths`"
        else:
            cause = (
                f"the file is damaged ({str(error).splitlines()[0]:.80}); get it again"
                if str(error)
                else "the file is cut short; get it again"
            )
        raise DataError(f"{stream.name}: {cause}") from None


def _texts(name: str, arrays: dict[str, Array], key: str) -> list[str] | None:
    if key not in arrays:
        return None
    if arrays[key].dtype.kind not in "US" or arrays[key].ndim > 1:
        raise DataError(f"{name}: `{key}` is not a list of strings; save it as one")
    items = np.atleast_1d(arrays[key]).tolist()
    return [item.decode("utf-8", "surrogateescape") if isinstance(item, bytes) else item for item in items]


def _utterances(name: str, frames: Array, lengths: Array | None) -> list[Array]:
    if frames.ndim not in (2, 3):
        raise DataError(f"{name}: the array's shape is {frames.shape}; save frames by labels")
    if lengths is None:
        return [frames] if frames.ndim == 2 else list(frames)
    if lengths.dtype.kind not in "iu" or lengths.ndim > 1 or (lengths < 0).any():
        raise DataError(f"{name}: `lengths` is not a list of whole numbers; give each utterance's frames")
    sizes = np.atleast_1d(lengths).tolist()
    if frames.ndim == 3 and len(sizes) == len(frames) and max(sizes, default=0) <= frames.shape[1]:
        return [padded[:size] for padded, size in zip(frames, sizes, strict=True)]
    if frames.ndim == 2 and sum(sizes) == len(frames):
        return np.split(frames, np.cumsum(sizes, dtype=np.int64))[:-1]
    raise DataError(
        f"{name}: `lengths` gives {sum(sizes):,} frames in {len(sizes):,} utterances, which does not fit "
        f"the shape {frames.shape}; save the utterances end to end"
    )


def read_speech(source: Readable) -> Speech:
    """Read a .npy of one utterance or of a padded batch, or a .npz with the arrays in _KEYS."""
    name, arrays = name_of(source), _arrays(source)
    if "logprobs" not in arrays:
        raise DataError(f"{name}: there is no array `logprobs`; save the frames under that name")
    return Speech(
        name,
        _utterances(name, arrays["logprobs"], arrays.get("lengths")),
        _texts(name, arrays, "labels"),
        _texts(name, arrays, "references"),
    )
