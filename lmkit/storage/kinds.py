"""Tell what a file holds from its first bytes."""

import re
from enum import Enum

MAGIC = b"\x89lmkit\r\n"
# The kinds of container that hold no model.
COUNTS_KIND = "counts"
CHECKPOINT_KIND = "checkpoint"
HEAD_BYTES = 1 << 16  # how much of a file is looked at to tell its kind
_KENLM_MAGIC = b"mmap lm http://kheafield.com/code"
_OTHER_MAGICS = (b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"\x7fELF", b"Trie Language Model")
_ARCHIVE = re.compile(rb"PK\x03\x04|7z\xbc\xaf|Rar!\x1a|.{257}ustar(  )?\0", re.DOTALL)
_ARPA_HEADER = re.compile(rb"(?:^|[\r\n]|\xef\xbb\xbf)[ \t]*\\data\\\s+ngram\s+\d+\s*=", re.IGNORECASE)
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])


class Kind(Enum):
    TEXT = "text"
    ARPA = "an ARPA model"
    LMKIT = "an lmkit binary"
    KENLM = "a KenLM binary"
    ARCHIVE = "an archive"
    BINARY = "a binary file"


def identify(head: bytes) -> Kind:
    """Tell a file's kind from its first bytes, after decompression and decoding."""
    if head.startswith(MAGIC[:6]):
        return Kind.LMKIT
    if head.startswith(_KENLM_MAGIC):
        return Kind.KENLM
    if _ARCHIVE.match(head):
        return Kind.ARCHIVE
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    if head.startswith(_OTHER_MAGICS) or (b"\0" in head and controls > max(1, len(head) / 100)):
        return Kind.BINARY
    return Kind.ARPA if b"\\" in head and _ARPA_HEADER.search(head) else Kind.TEXT
