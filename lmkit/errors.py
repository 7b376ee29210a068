"""The errors that lmkit raises. Each message is one line: the place, the cause and the remedy."""

import re

# Messages are written with the command's flags. Quotations and whole commands are matched first, and kept.
_QUOTED = r"""`[^`]*`|(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_FLAG = r"(?<![^ (])(?:--([a-z][a-z-]*)|-n)(?![\w./-]\w|:)\b"
_VALUE = r"(?: ([A-Z]+\b|[0-9][0-9.]*[KMGT]?\b|utf-[\w-]+))?"
_SWITCHES = {
    "accents",
    "case",
    "chars",
    "counts",
    "exact",
    "follow",
    "hashed",
    "keep-empty",
    "line-counts",
    "lines",
    "paper",
    "punctuation",
    "skip-bad",
    "skip-id",
    "spaces",
    "spell",
    "spelling",
    "split-sentences",
    "static",
    "table",
    "with-text",
}


def _as_argument(found: re.Match[str]) -> str:
    if not found[0].startswith("-"):
        return found[0]
    flag, value = found[2] or "order", found[3]
    name = flag.removeprefix("no-").replace("-", "_")
    if flag in _SWITCHES or flag.startswith("no-"):
        return f"`{name}={flag in _SWITCHES}`" + (f" {value}" if value else "")
    if value is None:
        return f"`{name}`"
    return f"`{name}={value if value.isdigit() or value.isalpha() else repr(value)}`"


class Error(Exception):
    """The base of every error that lmkit raises. Its text names Python's arguments, not the flags.

    >>> try:
    ...     lmkit.load("missing.lm")
    ... except lmkit.Error as error:
    ...     print(type(error).__name__)
    FileError
    """

    def __str__(self) -> str:
        return re.sub(f"{_QUOTED}|{_FLAG}{_VALUE}", _as_argument, self.for_command())

    def for_command(self) -> str:
        """Return the message as the command prints it, with flags for the arguments.

        >>> lmkit.UsageError("give --field").for_command()
        'give --field'
        """
        return super().__str__()


class UsageError(Error, ValueError):
    """An argument is out of range, or arguments contradict each other.

    >>> lmkit.train("train.txt", order=0)
    Traceback (most recent call last):
    lmkit.errors.UsageError: order ...
    """


class UnknownOptionError(UsageError, TypeError):
    """A call was given a keyword that it does not have."""


class DataError(Error):
    """Text, counts or a model cannot be used as they are.

    >>> lmkit.load("train.txt")
    Traceback (most recent call last):
    lmkit.errors.DataError: train.txt...
    """


class FileError(Error, OSError):
    """The system could not read or write a file.

    >>> lmkit.load("missing.lm")
    Traceback (most recent call last):
    lmkit.errors.FileError: ...missing.lm...
    """
