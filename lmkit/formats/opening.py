"""Open a model in any format, and open it again in another process."""

import io
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

from lmkit._core.lexicon import Lexicon
from lmkit.corpus.blocks import kind_of
from lmkit.corpus.options import TextOptions
from lmkit.corpus.tokenizing import tokenizer_for
from lmkit.errors import DataError, UsageError
from lmkit.models.base import Predictor
from lmkit.models.kinds import check_model, read_model, verify_model, write_model
from lmkit.runtime.defaults import DEFAULT_UNK
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.foreign import refuse_foreign
from lmkit.storage.kinds import Kind
from lmkit.storage.origin import FileReference, Origin, open_reference
from lmkit.storage.output import Target, open_output
from lmkit.storage.streams import Path, Readable, Stream, open_stream
from lmkit.text.special import lexicon_of
from lmkit.text.tokenizer import Tokenizer, tokenizer_of
from lmkit.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from lmkit.formats.kenlm.model import KenlmModel

WordList = Path | Iterable[str]
_NOT_A_MODEL = {
    Kind.TEXT: "the model goes first, as in `lmkit eval MODEL TEXT`; `lmkit train-mkn` makes one",
    Kind.ARCHIVE: "unpack it first",
    Kind.BINARY: "give an lmkit model, an ARPA file or a KenLM binary",
}
# What passes for text but has one of these lines is ARPA with a faulty header.
_ARPA_TITLE = re.compile(rb"^[ \t]*\\(data\\|1-grams:)[ \t\r]*$", re.IGNORECASE | re.MULTILINE)


def read_any(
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


def as_kenlm(model: Predictor) -> "KenlmModel | None":
    return cast("KenlmModel", model) if model.kind == "kenlm" else None


def with_listed_words(model: Predictor, listed: Lexicon, whole: bool) -> Predictor:
    """Spell the words of a KenLM file that lacks them. Unless `whole`, the list may lack some."""
    kenlm = as_kenlm(model)
    return model if kenlm is None else kenlm.with_word_list(listed, whole)


def with_vocab(models: Sequence[Predictor], vocab: WordList | None, name: str) -> list[Predictor]:
    """Return the models, with the words of those that lack them taken from --vocab."""
    if vocab is None:
        return list(models)
    if not any(kenlm is not None and kenlm.lacks_words for kenlm in map(as_kenlm, models)):
        raise UsageError(
            f"{name}: the words are known already, and --vocab is for a KenLM file that lacks them; "
            "to drop words, use `lmkit prune --vocab`"
        )
    from lmkit.corpus.wordlist import read_word_list

    listed = read_word_list(vocab, models[0].vocabulary.tokenizer, None)
    return [with_listed_words(model, listed, whole=True) for model in models]


def _give_tokenizer(model: Predictor, tokenizer: Tokenizer) -> None:
    """Change the tokenizer of a model that was just read, and of the parts that split text as it does."""
    old = model.vocabulary.tokenizer
    changed: dict[int, tuple[Vocabulary, Vocabulary]] = {}  # Parts that shared a vocabulary still do.

    def change(part: Predictor) -> None:
        words = part.vocabulary
        if words.tokenizer.splits_like(old):
            new = words.with_tokenizer(replace(tokenizer, unk=words.tokenizer.unk))
            part.vocabulary = changed.setdefault(id(words), (words, new))[1]
            for inner in part.parts:
                change(inner)

    change(model)


@dataclass
class OpenModel:
    """A predictor with the file that it came from. `lmkit.Model` is its public face."""

    predictor: Predictor
    threads: int | None = None
    container: Container | None = None
    origin: Origin | None = None  # if the file is a regular one
    is_mapped: bool = False
    files: tuple[Any, ...] = ()  # all that was read for it, which no output may replace
    given_tokenizer: Tokenizer | None = None  # one that the file does not store
    _is_checked: bool = False

    def workspace(self, threads: int | None = None) -> Workspace:
        """Return a workspace for one call, so that calls from several threads share nothing."""
        return Workspace(self.threads if threads is None else threads)

    def checked(self, work: Workspace) -> Predictor:
        """Return the predictor for a use that walks all of it."""
        if self.container is not None and not self._is_checked:
            check_model(self.container, self.predictor, work)
            self._is_checked = True
        return self.predictor

    def verify(self) -> None:
        with self.workspace() as work:
            model = with_listed_words(self.checked(work), lexicon_of([]), whole=False)
            verify_model(model, self.container, work)

    def save(self, path: Target) -> None:
        with open_output(path) as output, self.workspace() as work:
            write_model(self.checked(work), output, work)

    def give_tokenizer(self, tokenizer: Tokenizer) -> None:
        """Add a normaliser or a tokenizer to a model that was just opened."""
        if tokenizer != self.predictor.vocabulary.tokenizer:
            _give_tokenizer(self.predictor, tokenizer)
            self.given_tokenizer = tokenizer

    __setstate__ = give_tokenizer

    def __reduce__(self) -> tuple[Any, tuple[Any, ...], Tokenizer | None]:
        """A mapped model travels as its path, so that workers share the file, unless that has changed."""
        kenlm = as_kenlm(self.predictor) if self.container is None else None
        reference = self.origin.reference() if self.origin and (self.is_mapped or kenlm) else None
        if kenlm is not None:
            arguments = reference or kenlm.data.tobytes(), kenlm.given_words, self.threads
            return reopen, arguments, self.given_tokenizer
        if reference is not None:
            return reopen, (reference, None, self.threads), self.given_tokenizer
        if self.container is not None:
            self.container.require_unchanged()
        data = io.BytesIO()
        self.save(data)
        return reopen, (data.getvalue(), None, self.threads), None


def _from_stream(stream: Stream, found: Container | Predictor, threads: int | None) -> OpenModel:
    origin = None if stream.status is None else Origin(stream.name, stream.status)
    if isinstance(found, Container):
        return OpenModel(read_model(found), threads, found, origin, stream.descriptor is not None)
    return OpenModel(found, threads, origin=origin)


def open_model(
    path: Readable,
    text: TextOptions = TextOptions(),
    *,
    threads: int | None = None,
    chars: bool = False,
    unk: str | None = None,
    vocab: WordList | None = None,
) -> OpenModel:
    """See `lmkit.load`. Of the text options, it takes the encoding and those of the tokenizer."""
    if unk is not None:
        tokenizer_of(bool(chars), unk)
    with Workspace(threads) as work, open_stream(path) as stream:
        model = _from_stream(stream, read_any(stream, work, chars, unk, text.encoding), threads)
    if path == "-":
        model.origin = None
    (model.predictor,) = with_vocab([model.predictor], vocab, stream.name)
    given = (path, text.tokenizer, vocab)
    model.files = tuple(os.path.abspath(file) for file in given if isinstance(file, (str, os.PathLike)))
    model.give_tokenizer(tokenizer_for(text, model.predictor.vocabulary.tokenizer))
    return model


def reopen(
    source: FileReference | Path | bytes, words: Vocabulary | Tokenizer | None, threads: int | None
) -> OpenModel:
    """Open a pickled model. `words` are those of a KenLM binary."""
    if isinstance(source, tuple):
        opened = open_reference(source)
    else:
        opened = open_stream(io.BytesIO(source) if isinstance(source, bytes) else source)
    with Workspace(threads) as work, opened as stream:
        if words is None:
            return _from_stream(stream, read_any(stream, work), threads)
        from lmkit.formats.kenlm.model import read_kenlm

        return _from_stream(stream, read_kenlm(stream, words), threads)
