"""The errors that lmkit raises. Each message is one line: the place, the cause and the remedy."""


class Error(Exception):
    """The base of every error that lmkit raises."""


class UsageError(Error, ValueError):
    """An argument is out of range, or arguments contradict each other."""


class DataError(Error):
    """Text, counts or a model cannot be used as they are."""


class FileError(Error, OSError):
    """The system could not read or write a file."""
