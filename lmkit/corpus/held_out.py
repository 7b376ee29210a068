"""Read the validation text of a trainer, a mixture or a selection."""

from dataclasses import replace

import numpy as np

from lmkit.corpus.blocks import Block
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input, no_text
from lmkit.corpus.tokens import Corpus, document_starts
from lmkit.corpus.unknown import UnknownWords
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import Vocabulary


def read_valid(inputs: list[Input], reader: Reader) -> list[Block]:
    """Read held-out text before the training text, so that a fault in it shows at once."""
    blocks: list[Block] = list(replace(reader, is_aside=True).blocks(inputs))
    if all(block.data.isspace() for block in blocks):
        raise no_text(inputs)
    return blocks


def split_valid(blocks: list[Block], vocabulary: Vocabulary, reader: Reader, work: Workspace) -> Corpus:
    batches = list(reader.map(blocks, lambda: vocabulary.splitter, lambda batch: batch, work))
    ids = np.concatenate([np.zeros(0, np.uint32), *(batch.ids for batch in batches)])
    if not len(ids):
        raise no_text([blocks[0].name])
    unknown = UnknownWords(vocabulary)
    for batch in batches:
        unknown.add(*unknown.count(batch))
    unknown.warn([blocks[0].name])
    starts = np.cumsum([0, *(len(batch.ids) for batch in batches)])
    breaks = [batch.document_breaks + start for batch, start in zip(batches, starts, strict=False)]
    return Corpus(vocabulary, ids, document_starts(breaks, len(ids)))
