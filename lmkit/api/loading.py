"""Opening files, from Python."""

from collections.abc import Iterable
from typing import IO, Any

from lmkit.api.model import Model
from lmkit.corpus.options import TextOptions
from lmkit.errors import DataError
from lmkit.formats.opening import OpenModel, WordList, open_model, read_any
from lmkit.models.kinds import read_model
from lmkit.ngrams.stored import check_suffixes, describe_header
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.kinds import COUNTS_KIND
from lmkit.storage.streams import Path, open_stream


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
    text = TextOptions(encoding=encoding, normalize=normalize, tokenizer=tokenizer, eos_id=eos_id)
    return Model(open_model(path, text, threads=threads, chars=chars, unk=unk, vocab=vocab))


def info(path: Path | IO[bytes], *, threads: int | None = None) -> dict[str, Any]:
    """Return what `lmkit info --json` prints of a model or a counts file.

    >>> lmkit.info("model.lm")["kind"]
    'backoff'
    """
    with Workspace(threads) as work, open_stream(path) as stream:
        found = read_any(stream, work)
    if not isinstance(found, Container):
        return describe_header(found.header(), found.vocabulary.tokenizer)
    from lmkit.counting.stored import open_counts

    contents = open_counts(found) if found.kind == COUNTS_KIND else read_model(found)
    with found.parsing():
        described = describe_header(found.header, contents.vocabulary.tokenizer)
    return {**described, "format_version": found.version}


def verify(path: Path | IO[bytes], *, threads: int | None = None) -> None:
    """Check a model as `Model.verify` does, or a counts file's checksums. Raise DataError if it fails.

    >>> lmkit.verify("model.lm")
    """
    with Workspace(threads) as work, open_stream(path) as stream:
        found = read_any(stream, work)
        if not isinstance(found, Container):
            try:
                OpenModel(found, threads).verify()
            except DataError as error:  # A model in memory has no name.
                raise DataError(f"{stream.name}:{str(error).partition(':')[2]}") from None
        elif found.kind == COUNTS_KIND:
            from lmkit.counting.stored import read_counts

            check_suffixes(found, read_counts(found, work).trie, work)
        else:
            OpenModel(read_model(found), threads, found).verify()
