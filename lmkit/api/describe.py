"""A file's header as `lmkit info` gives it."""

from contextlib import suppress
from typing import Any

from lmkit.errors import UsageError
from lmkit.text.tokenizer import Tokenizer


def _end_token(tokenizer: Tokenizer) -> dict[str, Any]:
    with suppress(UsageError):  # A file can be described without its tokenizer's library.
        if (library := tokenizer.library) is not None and (end := tokenizer.end_id) is not None:
            return {"eos_id": end, "eos_token": library.pieces[end]}
    return {}


def describe_header(header: dict[str, Any], tokenizer: Tokenizer | None = None) -> dict[str, Any]:
    """Return the sizes and the text settings, followed by how the contents were made."""
    described = {
        "kind": header["kind"],
        "order": header["order"],
        "vocabulary": header["ngrams"][0],
        "ngrams": header["ngrams"],
        "chars": header["text"]["chars"],
        "unk": header["text"]["unk"],
        **{key: value for key, value in header["text"].items() if key not in ("chars", "unk")},
        **_end_token(tokenizer or Tokenizer()),
    }
    return {**described, **dict(sorted(header["training"].items())), **described}
