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
from lmkit.runtime.arguments import NUMBER
from lmkit.runtime.limits import MAX_WEIGHT
from lmkit.runtime.messages import some_of
from lmkit.storage.streams import Readable, name_of, open_stream
from lmkit.text.sentences import without_boms

_CHUNK_BYTES = 1 << 24
_KEYS = ("logprobs", "lengths", "labels", "references", "ids")
_WEIGHT = re.compile(NUMBER)
_OTHER_SEPARATOR = re.compile(rf"^[^\t]*[^0-9\t][,;] *{_WEIGHT.pattern}\s*$")
_NUMBERED = re.compile(r"(.*[^ \t]|)[ \t]+([0-9]{1,9})\s*")


def read_lines(source: Readable, encoding: str | None = None) -> Iterator[str]:
    """Yield a text's lines without their ends."""
    with open_stream(source) as stream:
        for block in text_blocks(stream, encoding):
            text = without_boms(block.data).decode("utf-8", "surrogateescape")
            yield from (line.removesuffix("\r") for line in text.removesuffix("\n").split("\n"))


def _json_labels(name: str, text: str) -> Any:
    """Take the labels out of pyctcdecode's alphabet.json, or a vocab.json that has them under a language."""
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name}: this is not JSON ({error}); give a list of labels") from None
    if isinstance(found, dict) and isinstance(found.get("labels"), list):
        return found["labels"]
    if isinstance(found, dict) and all(isinstance(value, dict) for value in found.values()):
        if len(found) > 1:
            raise DataError(
                f"{name}: it has labels for {some_of(list(found))}; give a file with one language's"
            )
        return next(iter(found.values()))
    return found


def read_labels(source: Readable) -> list[str] | dict[str, int]:
    """Read a JSON list, a JSON object from label to column, or a label a line, maybe before a number."""
    lines = list(read_lines(source))
    if re.match(r'\s*[\[{]\s*"', text := "\n".join(lines)):
        return _json_labels(name_of(source), text)
    while lines and not lines[-1]:  # A blank that comes last need not be listed.
        lines.pop()
    numbered = [found for line in lines if (found := _NUMBERED.fullmatch(line))]
    if lines and len(numbered) == sum(bool(line.strip()) for line in lines):
        numbers = sorted(int(found[2]) for found in numbered)
        if numbers[0] > 1 or numbers != [*range(numbers[0], numbers[0] + len(numbers))]:
            return [found[1] or " " for found in numbered]  # The numbers are counts.
        columns = {found[1] or " ": int(found[2]) for found in numbered}
        return {label: column for label, column in columns.items() if not re.fullmatch("#[0-9]+", label)}
    # DeepSpeech's alphabet.txt has comments, and so must escape the label #.
    labels = (line.partition("\t")[0] for line in lines if not re.match("# .", line))
    return ["#" if label == "\\#" else label for label in labels]


def read_lexicon(source: Readable) -> list[tuple[str, list[str]]]:
    """Return the first word of each line, and the fields after it, which may spell it."""
    entries = [(fields[0], fields[1:]) for line in read_lines(source) if (fields := line.split())]
    if not entries:
        raise DataError(f"{name_of(source)}: the lexicon lists no words; give a word a line")
    return entries


def may_be_list(phrase: str) -> bool:
    return "," in phrase or ";" in phrase


def read_hotwords(source: Readable) -> dict[str, float | None]:
    """Read a phrase a line, each maybe with a tab and its weight."""
    weights: dict[str, float | None] = {}
    with open_stream(source) as stream:
        data = without_boms(b"".join(block.data for block in text_blocks(stream, None)))
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise DataError(f"{stream.name}:{number}: the bytes are not UTF-8; save the list as UTF-8") from None
    for number, line in enumerate(text.split("\n"), 1):
        if _OTHER_SEPARATOR.search(line):
            raise DataError(
                f"{stream.name}:{number}: {line.strip()[:40]!r} seems to end in a weight; put a tab before "
                "a weight, and write other numbers as they are spoken"
            )
        phrase, _, weight = (part.strip() for part in line.strip().partition("\t"))
        if weight and not (_WEIGHT.fullmatch(weight) and abs(float(weight)) <= MAX_WEIGHT):
            raise DataError(
                f"{stream.name}:{number}: {weight[:40]!r} is not a weight; give a phrase, and after a tab "
                "perhaps a number such as 7.5"
            )
        if phrase:
            weights[phrase] = float(weight) if weight else None
    if len(weights) == 1 and may_be_list(phrase := next(iter(weights))):
        raise DataError(
            f"{stream.name}: {phrase[:40]!r} may be a list; give each phrase a line, without commas"
        )
    return weights


@dataclass(frozen=True)
class Speech:
    name: str
    utterances: list[Array]
    labels: list[str] | None
    references: list[str] | None
    ids: list[str] | None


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
        np.ravel(arrays["ids"]).astype(str).tolist() if "ids" in arrays else None,
    )
