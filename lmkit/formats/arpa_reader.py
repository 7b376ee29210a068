"""ARPA as other toolkits really write it, read on all threads.

Each order is sorted into the trie as soon as its section ends, so that the next finds its contexts there.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmkit._core.arrays import Floats, Ids
from lmkit._core.formats import read_entries, read_number
from lmkit._core.lexicon import Lexicon, ShortWords
from lmkit.corpus.blocks import FIELD_SEPARATORS, Block, overlong_word, read_blocks
from lmkit.errors import DataError
from lmkit.formats.arpa_sections import Sections
from lmkit.models.backoff import BackoffModel
from lmkit.models.zeros import GIVEN_AS_ABSENT, LOG_ABSENT
from lmkit.ngrams.rows import hashed_locator, rows_at
from lmkit.ngrams.trie import Trie, unigram_level
from lmkit.ngrams.union import LevelSorter, Scattered
from lmkit.runtime.limits import MAX_WORD_BYTES
from lmkit.runtime.messages import log, plural, progress, shown
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import Stream
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import BOS, EOS, MARKS, NO_WORD, SPACE_TOKEN, UNK, foreign_marks, merged_into_marks
from lmkit.text.tokenizer import is_character, tokenizer_of
from lmkit.text.vocabulary import Vocabulary, growing_lexicon
from lmkit.transforms.complete import completed

_SHORT_WORDS = (1 << 18) - 1
_FIELD = re.compile(b"[^%s]+" % FIELD_SEPARATORS)
_UNKNOWN = re.compile(rb"[^a-z]*(unk|unknown|oov)[^a-z]*", re.IGNORECASE)
_LOG_PROB, _BACKOFF, _LINE = -3, -2, -1  # the rows of a table of entries that follow the words


def _number_fault(field: bytes, role: str) -> str | None:
    if read_number(field) is not None:
        return None
    if read_number(field.replace(b",", b".")) is not None:
        return f"the {role} {shown(field)} has a decimal comma; write the file again with LC_ALL=C"
    return f"the {role} {shown(field)} is not a finite number; mend the line"


def _line_fault(block: Block, index: int, order: int, lexicon: Lexicon) -> DataError:
    """Say what is wrong with a line that the kernel refused."""
    place, line = block.line_place(index), block.data.split(b"\n")[index]
    fields = _FIELD.findall(line)
    words, backoff = fields[1 : order + 1], fields[order + 1 :]
    unknown = [word for word in words if order > 1 and lexicon.find(word) < 0]
    if max(map(len, fields)) > MAX_WORD_BYTES:
        return overlong_word(place)
    cause = _number_fault(fields[0], "log probability")
    if cause is None and (len(words) < order or len(backoff) > 1):
        cause = (
            f"{shown(line.strip())} has too {'many' if backoff else 'few'} fields; a {order}-gram has a log "
            f"probability, {plural(order, 'word')} and perhaps a back-off"
        )
    if cause is None and unknown:
        remedy = (
            "add it there" if read_number(unknown[0]) is None else "add it, or the word that this line lacks"
        )
        cause = f"the word {shown(unknown[0])} is not among the 1-grams; {remedy}"
    if cause is None and backoff:
        cause = _number_fault(backoff[0], "back-off")
    cause = cause or f"the log probability {shown(fields[0])} is positive; mend the line"
    return DataError(f"{place}: {cause}")


def _first_repeat(rows: Ids) -> tuple[int, int] | None:
    """Return the indices of two equal n-grams."""
    order = np.lexsort(rows)
    equal = np.flatnonzero((rows[:, order[1:]] == rows[:, order[:-1]]).all(axis=0))
    return (int(order[equal[0]]), int(order[equal[0] + 1])) if len(equal) else None


class _Reader:
    def __init__(self, sections: Sections, work: Workspace) -> None:
        self._sections, self._work = sections, work
        self._lexicon = growing_lexicon()  # the words as the file spells them
        self._shortcut: ShortWords | None = None
        self.has_suffixes = True  # every n-gram so far is known to have its suffix
        self._origin = 0  # Tables count lines from the title of their section.
        self.trie = Trie([])
        self.log_probs: list[Floats] = []
        self.log_backoffs: list[Floats] = []
        self.orphans: list[Ids] = []  # for each order, the table of the n-grams whose prefix is missing
        self.missing_marks: list[str] = []

    def _blocks(self, order: int, size: int) -> Iterator[Block]:
        self._origin = self._sections.line
        return self._sections.section(order, size)

    def _entries(self, block: Block, order: int) -> Ids:
        if len(block.data) >= 2**31:
            raise DataError(f"{block.line_place(0)}: the line is over 2 GB long; give one n-gram a line")
        first = min(block.line - self._origin, NO_WORD)
        table, bad = read_entries(self._lexicon, self._shortcut, block.data, order, first)
        if table[:order].max(initial=0) == NO_WORD:
            bad = int(table[_LINE, np.argmax((table[:order] == NO_WORD).any(axis=0))]) - first
        if bad >= 0:
            raise _line_fault(block, bad, order, self._lexicon)
        return table

    def _duplicate(self, words: Ids, first: int, second: int) -> DataError:
        ngram = shown(b" ".join(map(self._lexicon.word, words.tolist())))
        return DataError(
            f"{self._sections.name}:{self._origin + int(second)}: the {len(words)}-gram {ngram} is a "
            f"duplicate of line {self._origin + int(first)}; remove one, and lower the header's count"
        )

    def _refuse_repeats(self, table: Ids) -> None:
        if repeat := _first_repeat(table[:_LOG_PROB]):
            raise self._duplicate(table[:_LOG_PROB, repeat[0]], *table[_LINE, list(repeat)])

    def _without_repeated_marks(self, table: Ids) -> Ids:
        """Keep the first <s> and </s>, as KenLM does. Hugging Face's wav2vec 2.0 recipe adds a </s>."""
        for mark in (BOS, EOS):
            first, repeats = np.split(np.flatnonzero(table[0] == mark), [1])
            if len(repeats):
                log.warning(
                    "%s:%d: %s is among the 1-grams again; as in KenLM, only line %d counts",
                    self._sections.name,
                    self._origin + int(table[_LINE, repeats[0]]),
                    MARKS[mark].decode(),
                    self._origin + int(table[_LINE, first[0]]),
                )
                table = np.delete(table, repeats, axis=1)
        return table

    def _unknown_word(self, table: Ids, chars: bool, wanted: str | None) -> int:
        """Return the id that the file's unknown word has so far."""
        ids = table[0]
        if wanted is not None:
            alias = self._lexicon.find(encode_sentence(wanted))
            if alias > UNK and UNK in ids:
                raise DataError(f"{self._sections.name}: both <unk> and {wanted} are 1-grams; drop --unk")
            return max(alias, UNK)
        if UNK in ids:
            return UNK
        if ids[1:3].tolist() == [BOS, EOS]:
            # lmkit and lmplz start with the unknown word, <s> and </s>, and give <s> the log probability 0.
            first = self._lexicon.word(ids[0])
            is_token = first == SPACE_TOKEN or (chars and is_character(first))
            if not is_token and (table[_LOG_PROB].view(np.float32)[1] == 0 or _UNKNOWN.fullmatch(first)):
                return int(ids[0])
        return max(self._lexicon.find(b"<UNK>"), self._lexicon.find(b"!!UNK"), UNK)  # The second is HTK's.

    def unigrams(self, size: int, chars: bool, unk: str | None) -> Vocabulary:
        """Words keep the order of the file, so a model that lmkit wrote gets its own ids back."""
        tables = [self._entries(block, 1) for block in self._blocks(1, size)]
        entries = np.concatenate([np.zeros((4, 0), np.uint32), *tables], axis=1)
        table = self._without_repeated_marks(entries)
        self._refuse_repeats(table)
        self._sections.check_size(1, size, entries.shape[1])
        if not size:
            raise self._sections.fault("there are no 1-grams; a model needs some")
        ids, alias = table[0], self._unknown_word(table, chars, unk)
        unk = unk or self._lexicon.word(alias).decode("utf-8", "surrogateescape")
        aliases = {UNK: alias} if alias != UNK else {}
        if BOS not in ids and EOS not in ids:
            aliases |= foreign_marks(self._lexicon)
        new_ids, kept = merged_into_marks(len(self._lexicon), aliases)
        ids = new_ids[ids]
        vocabulary = Vocabulary(self._lexicon.select(kept), tokenizer_of(chars, unk))
        kept[list(aliases)] = list(aliases.values())
        self._lexicon = self._lexicon.select(kept) if aliases else vocabulary.lexicon
        self._shortcut = ShortWords(self._lexicon, _SHORT_WORDS)

        log_probs, log_backoffs = np.full(len(kept), LOG_ABSENT, np.float32), np.zeros(len(kept), np.float32)
        log_probs[ids], log_backoffs[ids] = table[_LOG_PROB:_LINE].view(np.float32)
        self.trie = Trie([unigram_level(len(kept))])
        self.log_probs, self.log_backoffs = [log_probs], [log_backoffs]
        self.orphans.append(table[:, :0].copy())
        self.missing_marks = [MARKS[mark].decode() for mark in (UNK, BOS, EOS) if mark not in ids]
        return vocabulary

    def ngrams(self, order: int, size: int, top: bool) -> None:
        sorter = LevelSorter(self.trie.sizes[-1])
        hashed = hashed_locator(self.trie, size, self._work)

        def parse(block: Block) -> tuple[Scattered, Ids, int]:
            table = self._entries(block, order)
            contexts = (hashed or self.trie.locate)(table[: order - 1])
            if order > 2 and self.has_suffixes and (not hashed or (hashed(table[1:order]) < 0).any()):
                self.has_suffixes = False
            orphans = table[:, np.flatnonzero(contexts < 0)]
            return sorter.scatter(contexts, table[order - 1 :]), orphans, len(contexts)

        parts = list(self._work.stream(parse, self._blocks(order, size)))
        hashed = None  # Free the hash table before the level is sorted.
        result = sorter.sort([part[0] for part in parts], 1 if top else 2, self._work)
        if result.repeat is not None:
            first, second = result.repeat
            context = rows_at(self.trie, order - 2, first[:1].astype(np.int64))
            raise self._duplicate(np.append(context, first[1]), first[_LINE], second[_LINE])
        self.orphans.append(np.hstack([np.zeros((order + 3, 0), np.uint32), *(part[1] for part in parts)]))
        self._refuse_repeats(self.orphans[-1])
        self._sections.check_size(order, size, sum(part[2] for part in parts))
        self.trie = Trie([*self.trie.levels, result.level])
        self.log_probs.append(result.columns[0].view(np.float32))
        self.log_backoffs += [column.view(np.float32) for column in result.columns[1:]]


def _advise(name: str, vocabulary: Vocabulary, missing_marks: list[str]) -> None:
    effects = {
        "<unk>": f"unknown words get the log probability {LOG_ABSENT}, as in KenLM; "
        "if the file spells it otherwise, convert it with `lmkit load-arpa --unk WORD`",
        "<s>": "sentences start without a context",
        "</s>": f"the end of a sentence gets the log probability {LOG_ABSENT}",
    }
    for mark in missing_marks:
        log.warning("%s: %s is not among the 1-grams, so %s", name, mark, effects[mark])
    if not vocabulary.tokenizer.chars and vocabulary.index("<space>") != UNK:
        words = map(vocabulary.word, range(len(MARKS), len(vocabulary)))
        if all(len(word) == 1 or word == "<space>" for word in words):
            log.warning(
                "%s: the words are characters, which ARPA does not record; to use it on text that is not "
                "split into them, convert it with `lmkit load-arpa --chars`",
                name,
            )


def read_arpa(
    stream: Stream, chars: bool, unk: str | None, encoding: str | None, work: Workspace
) -> BackoffModel:
    with progress(f"reading {stream.name}", stream.size, "B") as bar:

        def blocks() -> Iterator[Block]:
            for block in read_blocks(stream, encoding):
                yield block
                bar.advance(len(block.data))

        sections = Sections(stream.name, blocks())
        sizes, reader = sections.header(), _Reader(sections, work)
        vocabulary = reader.unigrams(sizes[0], chars, unk)
        for order, size in enumerate(sizes[1:], 2):
            reader.ngrams(order, size, order == len(sizes))
        sections.finish()
    training: dict[str, Any] = {"method": "arpa"}
    if np.count_nonzero(reader.log_probs[0][: len(MARKS)] == LOG_ABSENT) > len(reader.missing_marks):
        training[GIVEN_AS_ABSENT] = True
    model = BackoffModel(
        vocabulary, reader.trie, reader.log_probs, reader.log_backoffs[: len(sizes) - 1], training
    )
    orphans = [(table[:_LOG_PROB], table[_LOG_PROB:_LINE].view(np.float32)) for table in reader.orphans]
    if sections.needs_interpolation or not reader.has_suffixes or any(rows.size for rows, _ in orphans):
        model = completed(model, orphans, work, sections.needs_interpolation)
    if model.trie.sizes != sizes:
        model.training["ngrams_in_arpa"] = sizes
    _advise(stream.name, vocabulary, reader.missing_marks)
    return model
