"""The tokens of a text, as `lmkit tokenize` writes them."""

import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

from lmkit._core.text import token_lines
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.sources import Input
from lmkit.corpus.writing import Piece
from lmkit.runtime.workspace import Workspace
from lmkit.text.tokenizer import TextSplitter
from lmkit.text.vocabulary import growing_lexicon

R = TypeVar("R")


def token_texts(
    reader: Reader, task: Callable[[bytes, Batch], R], inputs: list[Input], work: Workspace
) -> Iterator[R]:
    """Yield task(lines of tokens, batch). Each block gets a new lexicon, so memory does not grow."""
    thread = threading.local()

    def splitter() -> TextSplitter:
        thread.lexicon = growing_lexicon()
        return reader.tokenizer.splitter(thread.lexicon)

    return reader.map(
        reader.blocks(inputs),
        splitter,
        lambda batch: task(token_lines(thread.lexicon, batch.ids), batch),
        work,
    )


def token_pieces(
    reader: Reader, inputs: list[Input], work: Workspace, compression: str | None
) -> Iterator[Piece]:
    def piece(tokens: bytes, batch: Batch) -> Piece:
        text = batch.block.records.laid_out(tokens, batch.block)
        return Piece(batch.block.name, "text", text).encoded(compression)

    return token_texts(reader, piece, inputs, work)
