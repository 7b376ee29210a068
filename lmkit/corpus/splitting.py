"""Split one corpus into training, validation and test text."""

from dataclasses import dataclass
from itertools import compress, pairwise
from random import Random

import numpy as np

from lmkit.corpus.copies import copied_sentences
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.records import lines_of
from lmkit.corpus.sources import Input, names_of
from lmkit.errors import DataError
from lmkit.runtime.memory import require_memory, show_size
from lmkit.runtime.workspace import Workspace
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import growing_lexicon

_HELD_OUT = 0.1  # of the sentences, for validation and again for the test
_LEAST_DOCUMENTS = 10
_PASSAGES = 50  # A text with fewer documents is cut into this many.

Document = list[bytes]


@dataclass(frozen=True)
class SplitText:
    """Each text has a sentence on each line, and a blank line after each document."""

    train: bytes
    valid: bytes
    test: bytes
    by_document: bool  # False if passages of equal length stand in for documents


def _documents(inputs: list[Input], reader: Reader, work: Workspace) -> list[Document]:
    """Return the documents without their copies, which would put the test text into the training text."""
    lines: list[bytes] = []
    bounds, ids = [0], [np.zeros(0, np.uint32)]
    batch: Batch
    size = checked = 0
    blocks = reader.blocks(inputs)
    splitter = Tokenizer().splitter(growing_lexicon())  # One thread gives all blocks the same ids.
    for batch in reader.map(blocks, lambda: splitter, lambda b: b, Workspace(1)):
        if batch.lacks_text:
            raise DataError(
                f"{batch.block.name}: these are token ids, and only text can be split; give the text"
            )
        size += len(batch.block.data)
        if size > checked:  # The split copies the text, and a quarter more may come before the next check.
            checked = size + size // 4
            what = f"splitting {show_size(size)} of text or more"
            require_memory(2 * checked - size, what, "raise --memory, or give a part of it", reserve=False)
        if batch.block.starts_file:
            bounds.append(len(lines))
        ids.append(batch.ids[np.repeat(~batch.blank, np.diff(batch.ends, prepend=0))])
        for line, is_blank, is_last in zip(
            lines_of(batch.block.data), batch.blank, batch.ends_document, strict=False
        ):
            if not is_blank:
                lines.append(line)
            if is_last:
                bounds.append(len(lines))
    if not lines:
        return []
    kept = ~copied_sentences(np.concatenate(ids), work)
    documents = (list(compress(lines[a:b], kept[a:b])) for a, b in pairwise([*bounds, len(lines)]))
    return [document for document in documents if document]


def split_text(inputs: list[Input], reader: Reader, seed: int, work: Workspace) -> SplitText:
    """Deal whole documents at random, so that the test text is as new to a model as real text will be."""
    documents = _documents(inputs, reader, work)
    total = sum(map(len, documents))
    if total < _PASSAGES:
        raise DataError(
            f"{names_of(inputs)}: the sentences are too few to split ({total}); give at least {_PASSAGES}"
        )
    by_document = len(documents) >= _LEAST_DOCUMENTS and max(map(len, documents)) <= 2 * _HELD_OUT * total
    if not by_document:
        lines = [line for document in documents for line in document]
        documents = [lines[a:b] for a, b in pairwise(total * i // _PASSAGES for i in range(_PASSAGES + 1))]
    chance = Random(seed).random
    waiting = sorted(range(len(documents)), key=lambda _: chance())
    held_out = []
    for _ in range(2):
        chosen, size = [], 0
        while size < _HELD_OUT * total:
            chosen.append(waiting.pop())
            size += len(documents[chosen[-1]])
        held_out.append(chosen)
    train, valid, test = (
        b"".join(b"\n".join([*documents[i], b"\n"]) for i in sorted(part)) for part in (waiting, *held_out)
    )
    return SplitText(train, valid, test, by_document)
