"""The tokens of a text, from Python."""

from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from lmkit.api.model import Model, opened
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.records import lines_of
from lmkit.corpus.sources import Source
from lmkit.corpus.tokenizing import tokenizer_for
from lmkit.errors import UsageError
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import model_inputs
from lmkit.scoring.jobs import Division, Executor
from lmkit.scoring.tokens import token_pieces, token_texts
from lmkit.storage.guard import protecting
from lmkit.storage.output import Target
from lmkit.storage.streams import Path
from lmkit.text.tokenizer import tokenizer_of
from lmkit.text.vocabulary import Vocabulary, growing_lexicon

if TYPE_CHECKING:
    from typing_extensions import Unpack


def tokenize(
    source: Source,
    path: Target | None = None,
    *,
    model: Model | Path | None = None,
    chars: bool = False,
    threads: int | None = None,
    **text: "Unpack[TextKeywords]",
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
        **text: The options of `lmkit.count` for text, such as `normalize`, `tokenizer` and `field`.
    """
    options = TextOptions.of(text)
    stored = tokenizer_of(bool(chars))
    files: tuple[Any, ...] = ()
    if model is not None:
        if chars:
            raise UsageError("a model knows whether its tokens are characters; leave out --chars")
        source_model = opened(model)
        stored, files = source_model.predictor.vocabulary.tokenizer, source_model.files
    reader = Reader(options, tokenizer_for(options, stored), eager=True).with_blank_lines()
    inputs = model_inputs(source, Vocabulary(growing_lexicon(), reader.tokenizer))
    with protecting([*inputs, *files, options.tokenizer]), Workspace(threads) as work:
        if path is not None:
            Executor(inputs).write_all(partial(token_pieces, reader), reader, Division.LINES, path, work)
            return None
        lines = chain.from_iterable(token_texts(reader, lambda tokens, _: lines_of(tokens), inputs, work))
        return [line.decode("utf-8", "surrogateescape").split(" ") if line else [] for line in lines]
