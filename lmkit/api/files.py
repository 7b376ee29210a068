"""Opening files, from Python."""

import os
from typing import IO, Any

from lmkit.api.model import Model
from lmkit.corpus.decoding import kind_of
from lmkit.corpus.streams import Kind, Path, Stream, open_stream
from lmkit.errors import DataError
from lmkit.formats import counts
from lmkit.formats.container import Container
from lmkit.formats.describe import describe_header
from lmkit.formats.models import read_model
from lmkit.runtime.workspace import Workspace

_NOT_A_MODEL = {
    Kind.TEXT: "the model goes first, as in `lmkit eval MODEL TEXT`; `lmkit train-mkn` makes one",
    Kind.ARPA: "train a binary model",
    Kind.KENLM: "give the ARPA file that it was built from",
    Kind.BINARY: "give an lmkit model or an ARPA file",
}


def _container(stream: Stream) -> Container:
    kind = kind_of(stream)
    if kind is not Kind.LMKIT:
        what = kind.value if stream.head() else "empty"
        raise DataError(f"{stream.name}: this is {what}, where a model is expected; {_NOT_A_MODEL[kind]}")
    return Container.read(stream)


def load(path: Path | IO[bytes], *, threads: int | None = None) -> Model:
    """Open a model. A binary file is memory-mapped, so this takes no time and processes share it.

    Args:
        path: A path, "-" for standard input, or a binary file object.
        threads: How many threads the model's methods use. The default is the cores of the process.
    """
    work = Workspace(threads)
    with open_stream(path) as stream:
        container = _container(stream)
        mapped = stream.descriptor is not None and path != "-"
    return Model(read_model(container), work, container, os.path.abspath(container.name) if mapped else None)


def info(path: Path | IO[bytes]) -> dict[str, Any]:
    """Return what `lmkit info --json` prints of a model or a counts file."""
    with open_stream(path) as stream:
        container = _container(stream)
    if container.kind == counts.KIND:
        counts.open_counts(container)
    else:
        read_model(container)
    with container.parsing():
        return {**describe_header(container.header), "format_version": container.version}


def verify(path: Path | IO[bytes], *, threads: int | None = None) -> None:
    """Check a model as `Model.verify` does, or a counts file's checksums. Raise DataError if it fails."""
    with open_stream(path) as stream, Workspace(threads) as work:
        container = _container(stream)
        if container.kind == counts.KIND:
            counts.read_counts(container, work)
        else:
            Model(read_model(container), work, container).verify()
