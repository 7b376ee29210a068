"""The tokens of a text, from Python."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

from lmkit._core.token_lines import token_lines
from lmkit.api.files import opened
from lmkit.api.model import Model
from lmkit.api.raw import RawOptions, shards_of
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.records import lines_of
from lmkit.corpus.sources import Input, Source
from lmkit.errors import UsageError
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import model_inputs
from lmkit.storage.output import Target, open_output
from lmkit.storage.streams import Path
from lmkit.text.tokenizer import TextSplitter, Tokenizer, tokenizer_of
from lmkit.text.vocabulary import Vocabulary, growing_lexicon


def _texts(
    inputs: list[Input],
    tokenizer: Tokenizer,
    reader: Reader,
    encode: Callable[[bytes], Any],
    work: Workspace,
    as_file: bool,
) -> Iterator[Any]:
    """Each block gets a lexicon of its own, so that memory does not grow."""
    own = threading.local()

    def splitter() -> TextSplitter:
        own.lexicon = growing_lexicon()
        return tokenizer.splitter(own.lexicon)

    def task(batch: Batch) -> Any:
        text = token_lines(own.lexicon, batch.ids)
        return encode(batch.block.records.laid_out(text, batch.block) if as_file else text)

    return reader.map(reader.blocks(inputs, long_words=True), splitter, task, work)


def tokenize(
    source: Source,
    path: Target | None = None,
    *,
    model: Model | Path | None = None,
    chars: bool = False,
    encoding: str | None = None,
    threads: int | None = None,
    **raw: Any,
) -> list[list[str]] | None:
    """Return each sentence's tokens, or write them with one sentence per line.

    >>> lmkit.tokenize(["Well, we MUST."], normalize="lower,split-punctuation")
    [['well', ',', 'we', 'must', '.']]

    Args:
        source: A path, paths, a file object, or an iterable of sentences.
        path: A path, a folder, "-" or a binary file object. Utterance ids are kept there, and a blank line
            follows each record, unless a preset makes it one sentence.
        model: Split the text as this model does.
        chars: Split it into characters.
        **raw: The options of `lmkit.count` for raw text, such as `normalize`, `tokenizer` and `field`.
    """
    options, stored = RawOptions.only(raw), tokenizer_of(bool(chars))
    if model is not None:
        if chars:
            raise UsageError("a model knows whether its tokens are characters; leave out --chars")
        stored = opened(model)._predictor.vocabulary.tokenizer
    tokenizer = options.applied_to(stored)
    inputs = model_inputs(source, Vocabulary(growing_lexicon(), tokenizer))
    reader = options.reader(encoding, keep_empty=True, eager=True).suited_to(tokenizer)

    with Workspace(threads) as work:
        if path is None:
            texts = _texts(inputs, tokenizer, reader, lambda text: text, work, as_file=False)
            lines = (line.decode("utf-8", "surrogateescape") for text in texts for line in lines_of(text))
            return [line.split(" ") if line else [] for line in lines]
        for shard, target in shards_of(inputs, path):
            with open_output(target, inputs) as output:
                for text in _texts(shard, tokenizer, reader, output.encode, work, as_file=True):
                    output.write_encoded(text)
    return None
