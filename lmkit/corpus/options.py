"""The options that say how text is read. Each is defined here, for Python and for the command line alike.

Nothing here imports NumPy.
"""

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypedDict

from lmkit.errors import UnknownOptionError, UsageError

_ID_TYPES = ("npy", "uint16", "uint32")
TOKENIZER_OPTIONS = ("normalize", "tokenizer", "eos_id")  # A model can store these.


class Flag(NamedTuple):
    """How the command line takes an option."""

    metavar: str | tuple[str, ...] | None  # or the choices; None for a switch
    help: str


def _option(metavar: str | tuple[str, ...] | None, help: str) -> Any:
    return dataclasses.field(
        default=False if metavar is None else None, metadata={"flag": Flag(metavar, help)}
    )


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError, TypeError):
        raise UsageError(f"unknown encoding {encoding!r}; try utf-8, utf-16-le, cp1252 or latin-1") from None


class TextKeywords(TypedDict, total=False):
    """The fields of TextOptions, as the keywords of a public call."""

    field: str | None
    separator: str | None
    lines: bool
    line_counts: bool
    split_sentences: bool
    language: str | None
    skip_id: bool
    skip_bad: bool
    ids: str | None
    keep_empty: bool
    encoding: str | None
    normalize: str | Iterable[str] | None
    tokenizer: Any
    eos_id: int | None


@dataclass(frozen=True)
class TextOptions:
    """What an input is, and how it becomes tokens. A command or a public call builds this once."""

    field: str | None = _option(
        "KEY", "The text is this key of JSON Lines, or this column of Parquet, Arrow, CSV or TSV."
    )
    separator: str | None = _option("CHAR", "The separator of a table, if its first rows do not show it.")
    lines: bool = _option(
        None, "Each line is text, although the file is JSON Lines or is named .csv or .tsv."
    )
    line_counts: bool = _option(None, "Each line starts with how often it occurs, as `uniq -c` writes it.")
    split_sentences: bool = _option(
        None, "The text is prose: join its wrapped lines, and split its paragraphs into sentences."
    )
    language: str | None = _option("CODE", "The language for --split-sentences, such as de; by default en.")
    skip_id: bool = _option(None, "The first word of a line is an utterance id, as in Kaldi.")
    skip_bad: bool = _option(None, "Skip and report records that cannot be read, instead of stopping.")
    ids: str | None = _option(_ID_TYPES, "The input is token ids: .npy, or a raw array.")
    keep_empty: bool = _option(None, "Count blank lines as sentences, as KenLM does.")
    encoding: str | None = _option(
        "NAME", "The text's encoding, if it is not UTF-8 and has no byte-order mark. utf-8 keeps stray bytes."
    )
    normalize: str | Iterable[str] | None = _option(
        "STEPS",
        "Normalise the text with these comma-separated steps: lower, upper, nfc, nfkc, strip-accents, "
        "zero-digits, split-punctuation, drop-punctuation; or with a preset: speech, ccnet or datatrove.",
    )
    tokenizer: Any = _option(
        "FILE",
        "Split the text with this SentencePiece model or tokenizer.json. A model in lmkit's format "
        "stores its tokenizer and normaliser, so scoring needs neither option.",
    )
    eos_id: int | None = _option("N", "The token id that ends a sentence.")

    def __post_init__(self) -> None:
        check_encoding(self.encoding)
        for name, flag in flags().items():
            if flag.metavar is None and isinstance(getattr(self, name), str):
                raise UsageError(f"{name} is True or False, not {getattr(self, name)!r}")
        if self.field is not None and not isinstance(self.field, str):
            raise UsageError(f"field is the name of a key or a column, as a string, not {self.field!r}")
        if self.ids not in (None, *_ID_TYPES):
            raise UsageError(f"the type of the ids is {', '.join(_ID_TYPES)} or none, not {self.ids!r}")
        if sum([self.field is not None, bool(self.skip_id), self.ids is not None]) > 1:
            raise UsageError("--field, --skip-id and --ids are for different formats; give one of them")
        if self.lines and (self.field is not None or self.ids is not None):
            raise UsageError("--lines reads each line as text; leave out --field and --ids")
        if self.separator is not None:
            self._check_separator(self.separator)
        if self.split_sentences and (self.skip_id or self.ids is not None):
            other = "--skip-id" if self.skip_id else "--ids"
            raise UsageError(f"--split-sentences is for prose, and {other} for sentences; give one of them")
        has_other_form = (
            self.field is not None or self.ids is not None or self.skip_id or self.split_sentences
        )
        if self.line_counts and has_other_form:
            raise UsageError(
                "--line-counts is for plain lines; leave out --field, --ids, --skip-id and --split-sentences"
            )
        if self.language is not None:
            self._check_language(self.language)

    def _check_language(self, language: object) -> None:
        if not self.split_sentences:
            raise UsageError("--language is that of prose; add --split-sentences")
        if not isinstance(language, str) or not re.fullmatch(r"[A-Za-z]{2,3}([-_][\w.-]+)?", language):
            raise UsageError(f"--language is a code such as en, de or pt-BR, not {language!r:.40}")

    @property
    def prose_language(self) -> str | None:
        """The language without its region; None unless sentences are to be split."""
        return re.split("[-_]", self.language or "en")[0].lower() if self.split_sentences else None

    def _check_separator(self, separator: object) -> None:
        if self.field is None:
            raise UsageError("--separator is that of a table; name the column of the text with --field")
        if separator == r"\t":  # A tab is hard to type.
            object.__setattr__(self, "separator", "\t")
        elif not isinstance(separator, str) or not re.fullmatch(r"[\t !#-~]", separator):
            raise UsageError(f"--separator is one ASCII character other than a quote, not {separator!r}")

    def of_tokenizer(self) -> "TextOptions":
        """Return the options that a model can store, without those that describe an input."""
        return TextOptions(**{name: getattr(self, name) for name in TOKENIZER_OPTIONS})

    @classmethod
    def of(cls, keywords: TextKeywords) -> "TextOptions":
        for name in keywords.keys() - flags().keys():
            raise UnknownOptionError(f"there is no option {name!r}; those for text are {', '.join(flags())}")
        return cls(**keywords)

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> "TextOptions":
        """Remove these options from a call's keywords, which may have others too."""
        return cls(**{name: keywords.pop(name) for name in keywords.keys() & flags().keys()})


@cache
def flags() -> dict[str, Flag]:
    return {option.name: option.metadata["flag"] for option in dataclasses.fields(TextOptions)}
