"""A file's header as `lmkit info` gives it."""

from typing import Any


def describe_header(header: dict[str, Any]) -> dict[str, Any]:
    """Return the sizes and the text settings, followed by how the contents were made."""
    described = {
        "kind": header["kind"],
        "order": header["order"],
        "vocabulary": header["ngrams"][0],
        "ngrams": header["ngrams"],
        "chars": header["text"]["chars"],
        "unk": header["text"]["unk"],
        **{key: value for key, value in header["text"].items() if key not in ("chars", "unk")},
    }
    return {**described, **dict(sorted(header["training"].items())), **described}
