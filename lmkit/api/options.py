"""The options that counting and all trainers share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input
from lmkit.corpus.tokenizing import tokenizer_for
from lmkit.counting.collect import Counting
from lmkit.errors import UnknownOptionError, UsageError
from lmkit.runtime.arguments import check_optional_path
from lmkit.runtime.bounded import limit_for
from lmkit.runtime.defaults import DEFAULT_MIN_COUNT, DEFAULT_UNK
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import Path
from lmkit.text.sentences import encode_sentence
from lmkit.text.tokenizer import tokenizer_of
from lmkit.text.vocabulary import VocabularyLimits


class CountKeywords(TextKeywords, total=False):
    vocab: Path | Iterable[str] | None
    min_count: int
    max_vocab: int | None
    chars: bool
    unk: str
    counts: bool
    threads: int | None
    memory: int | str | None
    temp_dir: Path | None


@dataclass(frozen=True)
class CountingOptions:
    """See `lmkit.count`."""

    text: TextOptions = TextOptions()
    spell: bool = False
    vocab: Path | Iterable[str] | None = None
    min_count: int = DEFAULT_MIN_COUNT
    max_vocab: int | None = None
    chars: bool = False
    unk: str = DEFAULT_UNK
    counts: bool = False
    threads: int | None = None
    memory: int | str | None = None
    temp_dir: Path | None = None

    def __post_init__(self) -> None:
        for name in ("chars", "counts", "spell"):
            if isinstance(getattr(self, name), str):
                raise UsageError(f"{name} is True or False, not {getattr(self, name)!r}")
        check_optional_path("temp_dir", self.temp_dir)

    @classmethod
    def take(cls, keywords: dict[str, Any], spell: bool = False) -> "CountingOptions":
        """Remove these options from a call's keywords."""
        text = TextOptions.take(keywords)
        others = {name: keywords.pop(name) for name in keywords.keys() & CountKeywords.__optional_keys__}
        return cls(text, spell, **others)

    @classmethod
    def of(cls, call: str, keywords: CountKeywords) -> "CountingOptions":
        """Take a call's keywords, which must all be these options."""
        rest = dict(keywords)
        options = cls.take(rest)
        for name in rest:
            raise UnknownOptionError(
                f"{call} has no option {name!r}" + "; give it to train" * (name == "spell")
            )
        return options

    @property
    def files(self) -> list[Any]:
        """The options that may name files to read."""
        return [self.vocab, self.text.tokenizer]

    @contextmanager
    def workspace(self) -> Iterator[Workspace]:
        with limit_for(self.memory, self.temp_dir).applied(), Workspace(self.threads) as work:
            yield work

    def counting(
        self, order: int | None, inputs: Iterable[Input] = (), words: Iterable[bytes] = ()
    ) -> Counting:
        """`words` are added to the text's own, as if they occurred no times."""
        tokenizer = tokenizer_for(self.text, tokenizer_of(bool(self.chars), self.unk), inputs).for_training()
        listed = None
        if self.vocab is not None:
            from lmkit.corpus.wordlist import as_normalized, read_word_list

            listed = as_normalized(read_word_list(self.vocab, tokenizer, self.text.encoding), tokenizer)
        added = tuple(word for word in words if word != encode_sentence(tokenizer.unk))
        limits = VocabularyLimits(listed, self.min_count, self.max_vocab, bool(self.spell), added)
        how = Counting(order, Reader(self.text, tokenizer), limits)
        if not self.counts:
            return how
        from lmkit.formats.text_counts import TextCounts

        return replace(how, text_counts=TextCounts)
