"""What the stand-ins for other toolkits' programs have in common."""

import argparse
import getopt
import os
import re
import sys
from collections.abc import Callable
from typing import NoReturn

import click

from lmkit.errors import Error, UsageError
from lmkit.runtime.memory import total_memory
from lmkit.storage.streams import Stream, open_stream

_ABORTED = 134  # what a shell reports of a program that calls abort(), as KenLM does for some faults
_LEAST_MEMORY = 256 << 20  # KenLM's -S is for sorting alone, and lmkit's limit holds Python too.
_PIECE_BYTES = 1 << 20


class Parser(argparse.ArgumentParser):
    """As in KenLM, the help goes to standard error, and is a failure."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} -h`)")

    def print_help(self, file: object = None) -> NoReturn:
        say(self.format_help().rstrip())
        raise click.exceptions.Exit(1)

    def refuse(self, flag: str, remedy: str, nargs: str | int | None = 0) -> None:
        """Name a flag of KenLM's that cannot be honoured."""

        class Refusal(argparse.Action):
            def __call__(self, *_: object, **__: object) -> NoReturn:
                raise refusal(flag, remedy)

        self.add_argument(flag, action=Refusal, nargs=nargs, help="Not supported.")

    def read(self, args: list[str], letters: str) -> argparse.Namespace:
        """Read the flags as C's getopt does, where a value may start with a hyphen. `letters` is its list."""
        if not args:
            self.print_help()
        try:
            flags, words = getopt.gnu_getopt(args, letters, ["help"])
        except getopt.GetoptError as error:
            self.error(error.msg)
        joined = [f"{flag}={value}" if f"{flag[1]}:" in letters else flag for flag, value in flags]
        return self.parse_args([*joined, "--", *words])


def refusal(flag: str, remedy: str) -> UsageError:
    return UsageError(f"{flag} is not supported by lmkit's version of this program; {remedy}")


def say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr, flush=True)


def fail(error: Error, *last_lines: str, code: int = 1) -> NoReturn:
    say(f"lmkit: error: {error.for_command()}", *last_lines)
    raise click.exceptions.Exit(code)


class Abort(Error):
    """A fault at which KenLM aborts."""

    def exit(self) -> NoReturn:
        fail(self, code=_ABORTED)


def size(text: str) -> int:
    """Read a size as GNU sort does: the default unit is K."""
    found = re.fullmatch(r"([0-9]{1,18}\.?[0-9]*)\s*([%bKMGTPEZY]?)", text, re.IGNORECASE)
    if found is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4G or 80%")
    unit = found[2].upper() or "K"
    return int(float(found[1]) * (total_memory() / 100 if unit == "%" else 1024 ** "BKMGTPEZY".index(unit)))


def memory(text: str) -> int:
    return max(min(size(text), total_memory()), _LEAST_MEMORY)


def folder(prefix: str) -> str:
    """Return the folder of a prefix for temporary files."""
    return prefix if os.path.isdir(prefix) else os.path.dirname(prefix) or "."


def words_of(path: str) -> set[bytes]:
    """Return all that lies between whitespace. Unlike lmkit's --vocab, KenLM knows no columns."""
    with open_stream(path) as stream:
        return set(b"".join(iter(lambda: stream.read(_PIECE_BYTES), b"")).split())


def rewritten(stream: Stream, rewrite: Callable[[bytes], bytes], plain_text: bool = False) -> Stream:
    """Return the stream as `rewrite` makes it, which gets whole lines."""
    rest = b""

    def read(_: int) -> bytes:
        nonlocal rest
        pieces = [rest]
        while (piece := stream.read(_PIECE_BYTES)) and b"\n" not in piece:
            pieces.append(piece)
        lines, line_feed, rest = piece.rpartition(b"\n")
        return rewrite(b"".join([*pieces, lines, line_feed]))

    return Stream(stream.name, read, plain_text=plain_text)
