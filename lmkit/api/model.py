"""The model that users hold. Most of its methods are in the modules that it extends.

Every command imports these, so what only one method needs is imported in that method.
"""

import copy
import os
from functools import cached_property, partial
from typing import IO, TYPE_CHECKING, Any

from lmkit.api.restoring import RestoringMethods
from lmkit.api.sentences import SentenceMethods
from lmkit.api.texts import TextMethods
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.corpus.sources import Source
from lmkit.errors import DataError, UsageError
from lmkit.formats.opening import OpenModel, open_model, reopen
from lmkit.ngrams.stored import describe_header
from lmkit.storage.output import Target, is_arpa_name
from lmkit.storage.streams import Path
from lmkit.text.tokenizer import Tokenizer

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Model(SentenceMethods, TextMethods, RestoringMethods):
    """A language model, from `lmkit.train` or `lmkit.load`. It can be pickled, and shared by threads.

    A sentence is a string, bytes, or a list of words. To a character model, a list in which every item is
    one token (a character, <space>, <s>, </s> or <unk>) is those tokens. A text is a path, paths, a file
    object, or an iterable of sentences; in it, a blank line or a new file starts a document. Several methods
    take:

    - `bos`, `eos`: whether a sentence starts from <s>, and whether its </s> is scored.
    - `follow`: let a line see those before it, where each gets a score of its own. `cache` implies this.
    - `static`: score each sentence by itself, though the model could follow the document.
    - `cache`: mix in a cache of the document so far. True gives the default weight; a number from 0 to 1,
      such as `fit_cache` returns, is the weight. The int 1 could mean either, and is refused.
    - `**text`: the options of `lmkit.count` for text, such as `field`, `encoding` and `keep_empty`; and
      `normalize` and `tokenizer` where the model does not store them.

    >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
    >>> model.order, "cat" in model, "cow" in model
    (3, True, False)
    """

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return self._model.predictor.order

    @cached_property
    def vocabulary(self) -> tuple[str, ...]:
        """The model's words, starting with <unk>, <s> and </s>. Invalid UTF-8 becomes surrogate escapes.

        With a tokenizer or token ids, these are the tokenizer's tokens, in the order of their ids.
        """
        vocabulary = self._model.predictor.vocabulary
        if (order := vocabulary.token_order) is not None:
            return tuple(order.tokens)
        return tuple(map(vocabulary.word, range(len(vocabulary))))

    def __contains__(self, word: str | bytes) -> bool:
        """Whether the model knows a word. It does not know <unk>."""
        return self._model.predictor.vocabulary.index(word) != 0

    def info(self) -> dict[str, Any]:
        """Return the kind, order, sizes and parameters, as `lmkit info --json` prints them.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.info()["kind"]
        'backoff'
        """
        return copy.deepcopy(describe_header(self._model.predictor.header()))

    def classes(self) -> dict[str, str]:
        """Return each word's class, class by class. An ensemble gives those of its first class model.

        >>> lmkit.train(["a x", "b x", "a y", "b y"], "class", classes=2).classes()
        {'a': '1', 'b': '1', 'x': '2', 'y': '2'}
        """
        with self._model.workspace() as work:
            found = self._model.checked(work).word_classes()
        if found is None:
            raise UsageError("this model has no word classes; `lmkit train-class` finds them")
        return found

    def verify(self) -> None:
        """Check the file's checksums, and that distributions sum to one. Raise DataError if not.

        >>> lmkit.train("train.txt").verify()
        """
        self._model.verify()

    def save(self, path: Target) -> None:
        """Write the binary model, or ARPA if the name ends in .arpa, .arpa.gz or the like.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.save("cats.lm")
        >>> lmkit.load("cats.lm").score("the cat sat") == model.score("the cat sat")
        True
        """
        if isinstance(path, (str, os.PathLike)) and is_arpa_name(path):
            self.save_arpa(path)
        else:
            self._model.save(path)

    def save_arpa(
        self,
        path: Target,
        *,
        size: int | str | None = None,
        adapt: Source | None = None,
        **text: "Unpack[TextKeywords]",
    ) -> None:
        """Write ARPA, compressed if the name ends in .gz, .bz2, .xz or .zst.

        >>> lmkit.train("train.txt").save_arpa("small.arpa.gz", size="50%")

        Args:
            path: A path, "-" for standard output, or a binary file object.
            size: How many n-grams to write: a number, or a share of the model's own such as "25%" or "2x".
            adapt: For a topic model: write it as it has adapted to this text.
        """
        from lmkit.formats.arpa_writer import write_arpa
        from lmkit.scoring.export import export

        export(self._scoring(text), write_arpa, path, size, adapt)

    def save_kenlm(
        self,
        path: Target,
        *,
        type: str | None = None,
        quantize: int | None = None,
        compress_pointers: bool = False,
        size: int | str | None = None,
        adapt: Source | None = None,
        **text: "Unpack[TextKeywords]",
    ) -> None:
        """Write a KenLM binary. From `size` on, the arguments are those of `save_arpa`.

        Args:
            path: A path, "-" for standard output, or a binary file object.
            type: "probing" is faster, and "trie" smaller. The default is probing, unless a trie is needed.
            quantize: Round a trie's probabilities and back-offs to so many bits, from 2 to 16.
            compress_pointers: Make a trie smaller still, and a little slower.

        >>> import io, lmkit
        >>> file = io.BytesIO()
        >>> lmkit.train(["red fish", "blue fish"], order=2).save_kenlm(file, quantize=8)
        >>> lmkit.load(io.BytesIO(file.getvalue())).info()["type"]
        'quantised trie'
        """
        from lmkit.formats.kenlm.writer import settings_of, write_kenlm
        from lmkit.scoring.export import export

        write = partial(write_kenlm, settings_of(type, quantize, compress_pointers))
        export(self._scoring(text), write, path, size, adapt)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, *self._model.__reduce__()[1:]

    def __setstate__(self, tokenizer: Tokenizer) -> None:
        self._model.give_tokenizer(tokenizer)

    def __repr__(self) -> str:
        method = self._model.predictor.training.get("method")
        return f"<lmkit.Model {method}, order {self.order}, {sum(self._model.predictor.sizes):,} n-grams>"


def _reopen(source: Any, words: Any, threads: int | None) -> Model:
    """Unpickle a model. Release 1.0 stored a path, and its header's CRC in the place of the words."""
    model = reopen(source, None if isinstance(words, int) else words, threads)
    if isinstance(words, int) and (model.container is None or model.container.header_crc != words):
        raise DataError(f"{source!s}: the file was replaced after the model was pickled; load it again")
    return Model(model)


_reopen_kenlm = _reopen  # Stored pickles have both names.

ModelSource = Model | Path | IO[bytes]


def opened(model: ModelSource, threads: int | None = None, text: TextOptions = TextOptions()) -> OpenModel:
    """Return what stands behind a model, or else open its file."""
    return model._model if isinstance(model, Model) else open_model(model, text, threads=threads)


def first_argument(model: Model | Path) -> OpenModel:
    """As `opened`, for a call whose first argument is easily taken for its labels or its input."""
    if not isinstance(model, (Model, str, os.PathLike)):
        raise UsageError(f"the first argument is a Model from lmkit.load, or its path, not {model!r:.60}")
    return opened(model)
