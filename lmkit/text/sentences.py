"""One sentence, as callers pass it: a string, bytes, a list of words or token ids."""

import codecs
from collections.abc import Iterable, Mapping, Set
from typing import Any, cast

import numpy as np

from lmkit._core.arrays import Array
from lmkit.errors import DataError, UsageError

Sentence = str | bytes | Iterable[str] | Iterable[int]
SPACES = b" \t\n\v\f\r\0"


def is_list(value: Any) -> bool:
    """Whether iterating gives the contents. A dict or a data frame would give the names of its fields."""
    return isinstance(value, list) or (
        isinstance(value, Iterable)
        and not isinstance(value, (str, bytes, Mapping))
        and not hasattr(value, "columns")
    )


def _is_integer(value: Any) -> bool:
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def is_ids(value: Any) -> bool:
    """Whether a value is an array of integers, or a list that starts with one."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iu"
    return isinstance(value, (list, tuple, range)) and len(value) > 0 and _is_integer(value[0])


def id_array(sentence: Any) -> Array:
    try:
        ids = np.asarray(sentence)
    except ValueError:
        ids = np.asarray(None)
    if ids.ndim != 1 or (ids.dtype.kind not in "iu" and len(ids)):
        raise UsageError(f"a sentence of token ids is a list of integers, not {sentence!r:.60}")
    return ids.astype(np.int64)


def negative_id(place: str, value: int) -> DataError:
    return DataError(
        f"{place}: the id {value} is negative, which only the padding at either end of a row may be; "
        "if the ids overflowed a signed type, save them as uint16 or uint32"
    )


def unpadded(sentence: Any) -> Array:
    """Return one row's ids, without the negative numbers at its ends."""
    ids = id_array(sentence)
    if ids.min(initial=0) >= 0:
        return ids
    real = np.flatnonzero(ids >= 0)
    ids = ids[real[0] : real[-1] + 1] if len(real) else ids[:0]
    if len(ids) > len(real):
        raise negative_id("the sentence", ids[ids < 0][0])
    return ids


def encode_sentence(sentence: Sentence) -> bytes:
    """Return a string, bytes or a list of words as UTF-8. Escaped bytes become those bytes again."""
    if isinstance(sentence, bytes):
        return sentence
    if not isinstance(sentence, str):
        if not is_list(sentence) or isinstance(sentence, Set) or hasattr(sentence, "read"):
            raise UsageError(f"a sentence is a string or a list of words, not {sentence!r:.60}")
        return b" ".join(map(encode_sentence, cast(Iterable[str], sentence)))
    try:
        return sentence.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return sentence.encode("utf-8", "surrogatepass")


def without_boms(text: bytes) -> bytes:
    """Remove byte-order marks, which `cat` leaves wherever it joins files."""
    # Looking for one byte is many times faster than looking for all three.
    return text.replace(codecs.BOM_UTF8, b"") if codecs.BOM_UTF8[0] in text else text
