"""The options for raw text, which every call that reads text takes."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import IdSentences, Input
from lmkit.errors import DataError, UsageError
from lmkit.models.base import Predictor
from lmkit.storage.output import Target, unwritable
from lmkit.storage.streams import open_stream
from lmkit.text.tokenizer import Subwords, TokenIds, Tokenizer
from lmkit.text.vocabulary import Vocabulary

Options = TypeVar("Options", bound="RawOptions")


def _contents(path: Any) -> tuple[str, bytes]:
    with open_stream(path) as stream:
        return stream.name, b"".join(iter(lambda: stream.read(1 << 22), b""))


def _configured_end(folder: Any) -> str | None:
    """Return the `eos_token` of a tokenizer that Transformers has saved in a folder."""
    import json

    path = os.path.join(folder, "tokenizer_config.json")
    if not os.path.exists(path):
        return None
    try:
        token = json.loads(_contents(path)[1]).get("eos_token")
    except (ValueError, AttributeError, RecursionError):
        raise DataError(f"{path}: this is not a JSON object; mend it, or name tokenizer.json") from None
    return token.get("content") if isinstance(token, dict) else token


def _subwords(given: Any, base: Tokenizer) -> Subwords:
    """Take a file, a folder, a file's bytes, or an object of sentencepiece, tokenizers or transformers."""
    name = "the tokenizer"
    end = getattr(given, "eos_token", None)
    given = getattr(given, "backend_tokenizer", given)
    if hasattr(given, "serialized_model_proto"):
        given = given.serialized_model_proto()
    elif hasattr(given, "to_str"):
        given = given.to_str().encode()
    elif not isinstance(given, bytes):
        if isinstance(given, (str, os.PathLike)) and os.path.isdir(given):
            end = _configured_end(given)
            given = os.path.join(given, "tokenizer.json")
        name, given = _contents(given)
    settings: dict[str, Any] = vars(base) | {"source": given, "name": name}
    result = Subwords(**settings)
    if end is None or base.eos_id is not None or base.library is not None:
        return result
    if (eos_id := result.library.id_of(str(end))) is None:
        raise DataError(f"{name}: it lacks its eos_token {end!r}; give the id of the end with --eos-id")
    return result if eos_id == result.end_id else replace(result, eos_id=eos_id)


@dataclass(frozen=True)
class RawOptions:
    """See `lmkit.count`."""

    field: str | None = None
    skip_id: bool = False
    skip_bad: bool = False
    normalize: str | Iterable[str] | None = None
    tokenizer: Any = None
    ids: str | None = None
    eos_id: int | None = None

    @classmethod
    def take(cls: type[Options], options: dict[str, Any]) -> Options:
        """Remove these options from `options`."""
        return cls(**{field.name: options.pop(field.name) for field in fields(cls) if field.name in options})

    @classmethod
    def only(cls: type[Options], options: dict[str, Any]) -> Options:
        """Take a call's further keywords, which must all be these options."""
        rest = dict(options)
        taken = cls.take(rest)
        if rest:
            raise TypeError(f"got an unexpected keyword argument {next(iter(rest))!r}")
        return taken

    def reader(self, encoding: str | None, keep_empty: bool = False, **settings: Any) -> Reader:
        raw = {name: getattr(self, name) for name in ("field", "skip_id", "skip_bad", "ids", "eos_id")}
        return Reader(encoding, keep_empty, **raw, **settings)

    def applied_to(self, stored: Tokenizer, inputs: Iterable[Input] = ()) -> Tokenizer:
        """Return a tokenizer with these options. They may add to what a model stores, but not change it."""
        result = stored
        if self.normalize is not None:
            from lmkit.text.normalizers import parse_steps

            result = replace(result, normalize=parse_steps(self.normalize))
        if self.eos_id is not None:
            result = replace(result, eos_id=self.eos_id)
        if self.tokenizer is not None:
            if stored.chars:
                raise UsageError("tokens are either characters or those of a tokenizer; choose one")
            result = _subwords(self.tokenizer, result)
        elif type(stored) is Tokenizer and (
            self.ids or self.eos_id is not None or any(isinstance(item, IdSentences) for item in inputs)
        ):
            result = TokenIds(**vars(result))
        same_steps = replace(result, normalize=stored.normalize)
        if (stored.normalize and same_steps != result) or (
            type(stored) is not Tokenizer and not stored.splits_like(same_steps)
        ):
            raise UsageError(f"the model is one of {stored.flags()}; leave out --normalize and --tokenizer")
        if result is not stored and result.library is not None and (result.end_id or 0) >= result.id_limit:
            raise UsageError(
                f"the tokenizer has {result.id_limit:,} ids, so eos_id cannot be {result.end_id}"
            )
        return result

    def vocabulary(self, stored: Vocabulary) -> Vocabulary:
        tokenizer = self.applied_to(stored.tokenizer)
        return stored if tokenizer == stored.tokenizer else stored.with_tokenizer(tokenizer)


def give_tokenizer(model: Predictor, tokenizer: Tokenizer) -> None:
    """Change the tokenizer of a model that was just read, and of the parts that split text as it does."""
    old = model.vocabulary.tokenizer
    changed: dict[int, tuple[Vocabulary, Vocabulary]] = {}  # Parts that shared a vocabulary still do.

    def change(part: Predictor) -> None:
        own = part.vocabulary
        if own.tokenizer.splits_like(old):
            new = own.with_tokenizer(replace(tokenizer, unk=own.tokenizer.unk))
            part.vocabulary = changed.setdefault(id(own), (own, new))[1]
            for inner in part.parts:
                change(inner)

    if tokenizer != old:
        change(model)


def is_folder(path: Target) -> bool:
    return isinstance(path, (str, os.PathLike)) and (os.fspath(path).endswith(os.sep) or os.path.isdir(path))


def names_in_folder(inputs: list[Any]) -> list[str]:
    """Name each input's output after it. Inputs of one name keep the folders that tell them apart."""
    if not all(isinstance(item, (str, os.PathLike)) and item != "-" for item in inputs):
        raise UsageError("the outputs in a folder are named after the inputs; give files, or one output file")
    names = [os.path.basename(item) for item in inputs]
    if len(set(names)) < len(names):
        paths = [os.path.abspath(item) for item in inputs]
        top = os.path.commonpath(list(map(os.path.dirname, paths)))
        names = [os.path.relpath(path, top) for path in paths]
    if len(set(names)) < len(names):
        raise UsageError("an input is named twice, and would overwrite its own output; name it once")
    return names


def in_folder(folder: Any, name: str) -> str:
    """Return an output's path, and make its folder."""
    path = os.path.join(folder, name)
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
    except OSError as error:
        raise unwritable(path, error) from error
    return path


def shards_of(inputs: list[Input], path: Target) -> Iterator[tuple[list[Input], Target]]:
    """Yield inputs with their output: all with one file, or each with its own in a folder."""
    if not is_folder(path):
        yield inputs, path
        return
    for item, name in zip(inputs, names_in_folder(inputs), strict=True):
        yield [item], in_folder(path, name)
