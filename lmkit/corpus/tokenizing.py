"""The tokenizer that the text options ask for."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from lmkit.corpus.options import TextOptions
from lmkit.corpus.sources import IdSentences, Input
from lmkit.errors import DataError, UsageError
from lmkit.runtime.limits import MAX_TOKENIZER_BYTES
from lmkit.storage.streams import open_stream
from lmkit.text.tokenizer import Subwords, TokenIds, Tokenizer


def _contents(path: Any) -> tuple[str, bytes]:
    with open_stream(path) as stream:
        data = stream.read(MAX_TOKENIZER_BYTES + 1)
    if len(data) > MAX_TOKENIZER_BYTES:
        raise DataError(
            f"{stream.name}: a tokenizer has at most {MAX_TOKENIZER_BYTES >> 20} MB; check that this is one"
        )
    return stream.name, data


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


def tokenizer_for(options: TextOptions, stored: Tokenizer, inputs: Iterable[Input] = ()) -> Tokenizer:
    """Return a tokenizer with these options. They may add to what a model stores, but not change it."""
    result = stored
    if options.normalize is not None:
        from lmkit.text.normalizers import parse_steps

        result = replace(result, normalize=parse_steps(options.normalize))
    if options.eos_id is not None:
        result = replace(result, eos_id=options.eos_id)
    if options.tokenizer is not None:
        if stored.chars:
            raise UsageError("tokens are either characters or those of a tokenizer; choose one")
        result = _subwords(options.tokenizer, result)
    elif type(stored) is Tokenizer and (
        options.ids or options.eos_id is not None or any(isinstance(item, IdSentences) for item in inputs)
    ):
        result = TokenIds(**vars(result))
    if result is stored:
        return stored
    same_steps = replace(result, normalize=stored.normalize)
    if (stored.normalize and same_steps != result) or (
        type(stored) is not Tokenizer and not stored.splits_like(same_steps)
    ):
        raise UsageError(f"the model is one of {stored.flags()}; leave out --normalize and --tokenizer")
    if result.library is not None and (result.end_id or 0) >= result.id_limit:
        raise UsageError(f"the tokenizer has {result.id_limit:,} ids, so eos_id cannot be {result.end_id}")
    return result
