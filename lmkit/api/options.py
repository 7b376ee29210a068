"""The options that counting and all trainers share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lmkit.api.raw import RawOptions
from lmkit.corpus.sources import Input
from lmkit.counting.collect import Counting
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_optional_path
from lmkit.runtime.bounded import limit_for
from lmkit.runtime.defaults import DEFAULT_MIN_COUNT, DEFAULT_UNK
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import Path
from lmkit.text.sentences import encode_sentence
from lmkit.text.tokenizer import tokenizer_of
from lmkit.text.vocabulary import VocabularyLimits


@dataclass(frozen=True)
class CountingOptions(RawOptions):
    """See `lmkit.count`."""

    vocab: Path | Iterable[str] | None = None
    min_count: int = DEFAULT_MIN_COUNT
    max_vocab: int | None = None
    chars: bool = False
    unk: str = DEFAULT_UNK
    keep_empty: bool = False
    encoding: str | None = None
    counts: bool = False
    spell: bool = False  # for the trainers only
    threads: int | None = None
    memory: int | str | None = None
    temp_dir: Path | None = None

    def __post_init__(self) -> None:
        for name in ("chars", "keep_empty", "counts", "spell"):
            if isinstance(getattr(self, name), str):
                raise UsageError(f"{name} is True or False, not {getattr(self, name)!r}")
        check_optional_path("temp_dir", self.temp_dir)

    @contextmanager
    def workspace(self) -> Iterator[Workspace]:
        with limit_for(self.memory, self.temp_dir).applied(), Workspace(self.threads) as work:
            yield work

    def counting(
        self, order: int | None, inputs: Iterable[Input] = (), words: Iterable[bytes] = ()
    ) -> Counting:
        """`words` are added to the text's own, as if they occurred no times."""
        tokenizer = self.applied_to(tokenizer_of(bool(self.chars), self.unk), inputs).for_training()
        reader = self.reader(self.encoding, self.keep_empty).suited_to(tokenizer)
        listed = None
        if self.vocab is not None:
            from lmkit.corpus.wordlist import as_normalized, read_word_list

            listed = as_normalized(read_word_list(self.vocab, tokenizer, self.encoding), tokenizer)
        added = tuple(word for word in words if word != encode_sentence(tokenizer.unk))
        limits = VocabularyLimits(listed, self.min_count, self.max_vocab, bool(self.spell), added)
        if not self.counts:
            return Counting(order, tokenizer, limits, reader, None)
        from lmkit.formats.text_counts import TextCounts

        return Counting(order, tokenizer, limits, reader, TextCounts)
