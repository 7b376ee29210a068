"""Opening files, from Python."""

import os
import re
from collections.abc import Iterable
from typing import IO, Any

from lmkit.api.describe import describe_header
from lmkit.api.model import Model
from lmkit.api.raw import RawOptions
from lmkit.api.spellings import WordList, spelt
from lmkit.corpus.blocks import check_encoding, kind_of
from lmkit.counting import stored as counts
from lmkit.errors import DataError, UsageError
from lmkit.models.base import Predictor
from lmkit.models.kinds import read_model
from lmkit.ngrams.stored import check_suffixes
from lmkit.runtime.defaults import DEFAULT_UNK
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.foreign import refuse_foreign
from lmkit.storage.kinds import Kind
from lmkit.storage.origin import Origin
from lmkit.storage.streams import Path, Stream, open_stream
from lmkit.text.tokenizer import tokenizer_of

ModelSource = Model | Path | IO[bytes]

_NOT_A_MODEL = {
    Kind.TEXT: "the model goes first, as in `lmkit eval MODEL TEXT`; `lmkit train-mkn` makes one",
    Kind.ARCHIVE: "unpack it first",
    Kind.BINARY: "give an lmkit model, an ARPA file or a KenLM binary",
}
# What passes for text but has one of these lines is ARPA with a faulty header.
_ARPA_TITLE = re.compile(rb"^[ \t]*\\(data\\|1-grams:)[ \t\r]*$", re.IGNORECASE | re.MULTILINE)


def _open(
    stream: Stream, work: Workspace, chars: bool = False, unk: str | None = None, encoding: str | None = None
) -> Container | Predictor:
    """Return the container of a binary file, or the model of an ARPA or KenLM file."""
    refuse_foreign(stream)
    kind = kind_of(stream, encoding)
    if kind is Kind.LMKIT:
        if chars or unk is not None or encoding is not None:
            raise UsageError(f"{stream.name}: chars, unk and encoding are for ARPA, and this file is binary")
        return Container.read(stream)
    if kind is Kind.KENLM:
        from lmkit.formats.kenlm.model import read_kenlm

        if encoding is not None:
            raise UsageError(f"{stream.name}: encoding is for ARPA, and this is a KenLM binary")
        return read_kenlm(stream, tokenizer_of(bool(chars), unk or DEFAULT_UNK))
    if kind is Kind.ARPA or (kind is Kind.TEXT and _ARPA_TITLE.search(stream.head())):
        from lmkit.formats.arpa_reader import read_arpa

        return read_arpa(stream, bool(chars), unk, encoding, work)
    what = kind.value if stream.head() else "empty"
    raise DataError(f"{stream.name}: this is {what}, where a model is expected; {_NOT_A_MODEL[kind]}")


def load(
    path: Path | IO[bytes],
    *,
    threads: int | None = None,
    chars: bool = False,
    unk: str | None = None,
    encoding: str | None = None,
    vocab: WordList | None = None,
    normalize: str | Iterable[str] | None = None,
    tokenizer: Any = None,
    eos_id: int | None = None,
) -> Model:
    """Open an lmkit, KenLM or ARPA model. A binary file is mapped: it opens at once, and processes share it.

    >>> lmkit.train("train.txt", order=2).save("bigrams.arpa.gz")
    >>> lmkit.load("bigrams.arpa.gz").order
    2

    Args:
        path: A path, "-" for standard input, or a binary file object.
        threads: How many threads the model's methods use. The default is the cores of the process.
        chars: The words of an ARPA or KenLM file are characters, so text is to be split into them.
        unk: An ARPA file's unknown word, if it is not <unk> or <UNK>.
        encoding: An ARPA file's encoding, if it is not UTF-8 and has no byte-order mark.
        vocab: The words of a KenLM file that was built without them, as a file or a list. Scoring does
            not need them.
        normalize: As in `lmkit.count`, for a model that does not store it, such as ARPA or a KenLM binary.
        tokenizer: As in `lmkit.count`, for a model that does not store it.
        eos_id: As in `lmkit.count`. Without a tokenizer, it says that the model's words are token ids.
    """
    check_encoding(encoding)
    if unk is not None:
        tokenizer_of(bool(chars), unk)
    with Workspace(threads) as work, open_stream(path) as stream:
        found = _open(stream, work, chars, unk, encoding)
        mapped = stream.descriptor is not None and path != "-"
    (predictor,) = spelt([read_model(found) if isinstance(found, Container) else found], vocab, stream.name)
    if isinstance(found, Container):
        model = Model(predictor, work, found, os.path.abspath(found.name) if mapped else None)
    else:
        model = Model(predictor, work)
    if stream.status is not None and path != "-":
        model._origin = Origin(stream.name, stream.status)
    model._give(RawOptions(normalize=normalize, tokenizer=tokenizer, eos_id=eos_id))
    return model


def opened(model: ModelSource, threads: int | None = None, **options: Any) -> Model:
    """Return a model that is open already, or else load it with these options."""
    return model if isinstance(model, Model) else load(model, threads=threads, **options)


def as_model(model: Model | Path) -> Model:
    """As `opened`, for a call whose first argument is easily taken for its labels or its input."""
    if not isinstance(model, (Model, str, os.PathLike)):
        raise UsageError(f"the first argument is a Model from lmkit.load, or its path, not {model!r:.60}")
    return opened(model)


def info(path: Path | IO[bytes], *, threads: int | None = None) -> dict[str, Any]:
    """Return what `lmkit info --json` prints of a model or a counts file.

    >>> lmkit.info("model.lm")["kind"]
    'backoff'
    """
    with Workspace(threads) as work, open_stream(path) as stream:
        found = _open(stream, work)
    if not isinstance(found, Container):
        return describe_header(found.header(), found.vocabulary.tokenizer)
    contents = counts.open_counts(found) if found.kind == counts.KIND else read_model(found)
    with found.parsing():
        described = describe_header(found.header, contents.vocabulary.tokenizer)
    return {**described, "format_version": found.version}


def verify(path: Path | IO[bytes], *, threads: int | None = None) -> None:
    """Check a model as `Model.verify` does, or a counts file's checksums. Raise DataError if it fails.

    >>> lmkit.verify("model.lm")
    """
    with Workspace(threads) as work, open_stream(path) as stream:
        found = _open(stream, work)
        if not isinstance(found, Container):
            try:
                Model(found, work).verify()
            except DataError as error:  # A model in memory has no name.
                raise DataError(f"{stream.name}:{str(error).partition(':')[2]}") from None
        elif found.kind == counts.KIND:
            check_suffixes(found, counts.read_counts(found, work).trie, work)
        else:
            Model(read_model(found), work, found).verify()
