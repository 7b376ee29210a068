"""The vocabulary and the trie in a container, as every kind of file holds them."""

from contextlib import suppress
from typing import Any

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.lexicon import Lexicon
from lmkit._core.memory import is_sorted_level
from lmkit.corpus.blocks import FIELD_SEPARATORS
from lmkit.errors import DataError, UsageError
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_ORDER, MAX_WORD_BYTES
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.special import MARKS, NO_WORD
from lmkit.text.tokenizer import Tokenizer, read_tokenizer
from lmkit.text.vocabulary import Vocabulary

_LEXICON = {"vocabulary.text": "u1", "vocabulary.offsets": "u4", "vocabulary.slots": "u4"}


def ngram_header(kind: str, vocabulary: Vocabulary, sizes: list[int]) -> dict[str, Any]:
    return {"kind": kind, "order": len(sizes), "ngrams": sizes, "text": vocabulary.tokenizer.header()}


def lexicon_arrays(lexicon: Lexicon) -> dict[str, Array]:
    return dict(zip(_LEXICON, lexicon.arrays(), strict=True))


def vocabulary_arrays(vocabulary: Vocabulary) -> dict[str, Array]:
    return lexicon_arrays(vocabulary.lexicon) | vocabulary.tokenizer.arrays()


def has_vocabulary(container: Container) -> bool:
    return all(name in container for name in _LEXICON)


def trie_arrays(trie: Trie, work: Workspace) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for n, level in enumerate(trie.levels[1:], 2):
        arrays[f"first_child.{n}"] = level.first_child
        arrays[f"word.{n}"] = level.word
        arrays[f"skip.{n}"] = level.build_skip(work)
    return arrays


def named_columns(name: str, values: list[Any]) -> dict[str, Array]:
    """Name a list of columns after their orders, from 1."""
    return {f"{name}.{n}": column for n, column in enumerate(values, 1)}


def read_columns(container: Container, name: str, sizes: list[int], *types: str) -> list[Any]:
    return [container.array(f"{name}.{n}", *types, shape=(size,)) for n, size in enumerate(sizes, 1)]


def read_vocabulary(container: Container) -> Vocabulary:
    with container.parsing():
        text, offsets, slots = (container.array(name, kind) for name, kind in _LEXICON.items())
        lexicon = Lexicon(text, offsets, slots)
        if tuple(map(lexicon.word, range(len(MARKS)))) != MARKS:
            raise ValueError("the vocabulary does not start with <unk>, <s> and </s>")
        return Vocabulary(lexicon, read_tokenizer(container))


def read_trie(container: Container, n_words: int) -> Trie:
    """Return a trie that is safe to search. Anything else needs check_ngrams first."""
    with container.parsing():
        check_integer("the order", container.header["order"], 1, MAX_ORDER)
        levels = [unigram_level(n_words)]
        for n in range(2, container.header["order"] + 1):
            first_child = container.array(f"first_child.{n}", "u4", "u8", shape=(len(levels[-1]) + 1,))
            word, skip = container.array(f"word.{n}", "u4"), container.array(f"skip.{n}", "u4")
            levels.append(Level(first_child, word, skip=skip))
        trie = Trie(levels)
        if trie.view.order != trie.order or trie.sizes != container.header["ngrams"]:
            raise ValueError("the numbers of n-grams differ from the header's")
        return trie


def _check_vocabulary(lexicon: Lexicon) -> bool:
    text, offsets, slots = lexicon.arrays()
    lengths = np.diff(offsets.astype(np.int64))
    if offsets[0] or not 0 < lengths.min() <= lengths.max() <= MAX_WORD_BYTES or offsets[-1] > len(text):
        return False
    spelling = text[: offsets[-1]].tobytes()
    return (
        not any(space in spelling for space in FIELD_SEPARATORS)
        and np.count_nonzero(slots != NO_WORD) == len(lexicon)
        and np.array_equal(lexicon.translate(lexicon, NO_WORD), np.arange(len(lexicon)))
    )


def _check_level(level: Level, n_words: int, work: Workspace) -> bool:
    def is_sorted(span: tuple[int, int]) -> bool:
        return is_sorted_level(level.first_child[span[0] : span[1] + 1], level.word, n_words)

    return (
        level.first_child[0] == 0
        and level.first_child[-1] == len(level)
        and all(work.stream(is_sorted, level.spans(4 * work.grain, work)))
        and _same(Level(level.first_child, level.word).build_skip(work), level.build_skip(work), work)
    )


def _same(a: Array, b: Array, work: Workspace) -> bool:
    return all(work.each(lambda start, stop: np.array_equal(a[start:stop], b[start:stop]), len(a)))


def check_vocabulary(container: Container, vocabulary: Vocabulary) -> None:
    if not _check_vocabulary(vocabulary.lexicon):
        raise container.damaged("the vocabulary is inconsistent")


def check_ngrams(container: Container, vocabulary: Vocabulary, trie: Trie, work: Workspace) -> None:
    """Check the structure that kernels rely on when they walk a whole trie."""
    check_vocabulary(container, vocabulary)
    for n, level in enumerate(trie.levels[1:], 2):
        if not _check_level(level, len(vocabulary), work):
            raise container.damaged(f"the {n}-grams are out of order")


def check_suffixes(container: Container, trie: Trie, work: Workspace) -> None:
    """Check that every n-gram's suffix is there. That costs a search each, so check_ngrams leaves it out."""
    try:
        trie.suffix(trie.order - 1, work)
    except DataError:
        raise container.damaged("an n-gram lacks its suffix") from None


def _end_token(tokenizer: Tokenizer) -> dict[str, Any]:
    with suppress(UsageError):  # A file can be described without its tokenizer's library.
        if (library := tokenizer.library) is not None and (end := tokenizer.end_id) is not None:
            return {"eos_id": end, "eos_token": library.pieces[end]}
    return {}


def describe_header(header: dict[str, Any], tokenizer: Tokenizer | None = None) -> dict[str, Any]:
    """Return the sizes and the text settings, followed by how the contents were made."""
    described = {
        "kind": header["kind"],
        "order": header["order"],
        "vocabulary": header["ngrams"][0],
        "ngrams": header["ngrams"],
        "chars": header["text"]["chars"],
        "unk": header["text"]["unk"],
        **{key: value for key, value in header["text"].items() if key not in ("chars", "unk")},
        **_end_token(tokenizer or Tokenizer()),
    }
    return {**described, **dict(sorted(header["training"].items())), **described}
