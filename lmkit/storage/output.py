"""Outputs that appear whole or not at all."""

import errno
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import IO, Any

from lmkit._core.process import keep_on_exit, remove_on_exit
from lmkit.errors import FileError, UsageError
from lmkit.storage.compression import SUFFIXES, Buffer, compressed, plain_suffix
from lmkit.storage.drafts import Draft, is_special, prepare_to_replace, replace_file
from lmkit.storage.guard import claiming, protecting
from lmkit.storage.streams import Path, describe

# Names that promise a format, and how a file of that format starts.
_PROMISES: dict[str, bytes | tuple[bytes, ...]] = {
    ".parquet": b"PAR1",
    ".arrow": (b"ARROW1", b"\xff\xff\xff\xff"),
    ".feather": b"ARROW1",
    ".npy": b"\x93NUMPY",
    ".npz": b"PK",
    ".xlsx": b"PK",
    ".zip": b"PK",
    ".fst": b"\xd6\xfd\xb2\x7e",
    ".7z": b"7z",
    ".lz4": b"\x04\x22\x4d\x18",
    ".zstd": b"\x28\xb5\x2f\xfd",
    ".gzip": b"\x1f\x8b",
    ".tgz": b"\x1f\x8b",
}
_TEXT_SUFFIXES = (".txt", ".jsonl", ".json", ".csv", ".tsv")
_REMEDIES = {
    errno.ENOENT: "create its folder first",
    errno.EISDIR: "give a file name",
    errno.ENOSPC: "free some space, or write to another disk",
    errno.EDQUOT: "free some space, or write to another disk",
    errno.EFBIG: "raise the file size limit (ulimit -f), or write to another disk",
}
_STANDARD = {"-": 1, "/dev/stdout": 1, "/dev/fd/1": 1, "/proc/self/fd/1": 1, "/dev/stderr": 2}
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]|\r(?!\n)|\xc2[\x80-\x9f]")
_WRITE_BYTES = 1 << 24


def is_arpa_name(path: Path) -> bool:
    return plain_suffix(os.fspath(path)) == ".arpa"


def unwritable(name: str, error: OSError) -> FileError:
    remedy = _REMEDIES.get(error.errno or 0, "choose another path")
    return FileError(f"{name}: cannot write: {describe(error)}; {remedy}")


@contextmanager
def _reported(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(name, error) from error


class Output:
    """An open output. Its name decides the compression, and may promise a format, unless it is `verbatim`."""

    def __init__(self, name: str, file: IO[bytes], verbatim: bool = False) -> None:
        self.name = name
        self.size = 0  # the bytes written so far
        self._file = file
        self._suffix = "" if verbatim else os.path.splitext(name)[1].lower()
        self._plain_suffix = "" if verbatim else plain_suffix(name)
        self.compression = SUFFIXES.get(self._suffix)
        self.is_terminal = hasattr(file, "isatty") and file.isatty()

    def require_promised(self, start: Buffer) -> None:
        """Refuse to write contents that start so, if the name says that they are something else."""
        suffix = self._suffix
        if not bytes(start[:8]).startswith(_PROMISES.get(suffix, b"")):
            raise UsageError(
                f"{self.name}: this output is not in the format that {suffix} stands for; give another name "
                "(one that ends in .gz, .bz2, .xz or .zst is compressed)"
            )

    def require_binary(self) -> None:
        if self.is_terminal:
            raise UsageError("binary output is not written to a terminal; give -o FILE, or redirect it")
        if self._plain_suffix in _TEXT_SUFFIXES:
            raise UsageError(
                f"{self.name}: this output is binary, and {self._plain_suffix} stands for text; rename it"
            )

    def encode(self, data: Buffer) -> Buffer:
        return compressed(data, self.compression)

    def write_encoded(self, data: Buffer) -> None:
        if self.is_terminal:  # It would obey the control characters in users' words. The escape suits JSON.
            data = _CONTROL.sub(lambda found: rb"\u%04x" % found[0][-1], data)
        view = memoryview(data)
        if view and not self.size:
            self.require_promised(view)
        self.size += view.nbytes
        try:
            while view:
                written = self._file.write(view[:_WRITE_BYTES])
                if written is None:
                    raise BlockingIOError(errno.EAGAIN, "the pipe is full, and is set not to wait")
                view = view[written:]
        except BrokenPipeError:
            raise
        except OSError as error:
            raise unwritable(self.name, error) from error

    def write(self, data: Buffer) -> None:
        self.write_encoded(self.encode(data))


@contextmanager
def _completed(output: Output) -> Iterator[Output]:
    """An empty file is not valid in any of the compressed formats."""
    yield output
    if not output.size:
        output.write(b"")


Target = Path | IO[bytes] | Output


def _prepare(path: str) -> Draft | IO[bytes]:
    if path in _STANDARD:
        return open(_STANDARD[path], "wb", buffering=0, closefd=False)
    if is_special(path):
        return open(path, "wb", buffering=0)
    return Draft(path)


@contextmanager
def open_output(
    target: Target, inputs: Iterable[Any] = (), *, trial: bool = False, verbatim: bool = False, name: str = ""
) -> Iterator[Output]:
    """Open a path, "-" or a binary file. A regular file is replaced only when the block succeeds.

    A `trial` only finds out whether it could be. A `verbatim` output takes no hint from its name. `name` is
    the one that the file will get, if that is not its path.
    """
    if isinstance(target, io.TextIOWrapper):  # such as sys.stdout
        target.flush()
        yield Output("the file object", target.buffer)
        target.buffer.flush()
        return
    if not isinstance(target, (str, os.PathLike)):
        if isinstance(target, io.TextIOBase) or not hasattr(target, "write"):
            raise UsageError(f"output goes to a path or a binary file, not {type(target).__name__}")
        yield target if isinstance(target, Output) else Output("the file object", target)
        return
    path = os.fspath(target)
    name = name or ("standard output" if path == "-" else path)
    with protecting(inputs), claiming({name: _STANDARD.get(path, path)}), ExitStack() as stack:
        with _reported(name):
            prepared = stack.enter_context(closing(_prepare(path)))
        with _completed(
            Output(name, prepared.file if isinstance(prepared, Draft) else prepared, verbatim)
        ) as output:
            yield output
        if isinstance(prepared, Draft) and not trial:
            with _reported(name):
                prepared.publish()


@contextmanager
def staged(folder: str, paths: list[str]) -> Iterator[list[str]]:
    """Yield a temporary path for each output below a folder. They replace those if the block succeeds."""
    stage = os.path.abspath(os.path.join(folder, f".lmkit-{os.urandom(6).hex()}.tmp"))
    drafts = [os.path.join(stage, str(number)) for number in range(len(paths))]
    with claiming({path: path for path in paths}):
        for path in paths:
            with _reported(path):
                os.makedirs(os.path.dirname(path), exist_ok=True)
                if is_special(path):
                    raise FileExistsError(errno.EEXIST, "something is there that is no file")
        remove_on_exit(stage)
        try:
            with _reported(folder):
                os.mkdir(stage)
            yield drafts
            # The slow step is done for all before any is replaced.
            for step in (prepare_to_replace, replace_file):
                for draft, path in zip(drafts, paths, strict=True):
                    with _reported(path):
                        step(draft, os.path.realpath(path))
        finally:
            from shutil import rmtree

            rmtree(stage, ignore_errors=True)
            keep_on_exit(stage)


def is_folder(path: Target) -> bool:
    return isinstance(path, (str, os.PathLike)) and (os.fspath(path).endswith(os.sep) or os.path.isdir(path))


def names_in_folder(inputs: list[Any]) -> list[str]:
    """Name each input's output after it. Inputs of one name keep the folders that tell them apart."""
    if not all(isinstance(item, (str, os.PathLike)) and item != "-" for item in inputs):
        raise UsageError("the outputs in a folder are named after the inputs; give files, or one output file")
    names = [os.path.basename(item) for item in inputs]
    if len(set(names)) < len(names):
        paths = [os.path.abspath(item) for item in inputs]
        top = os.path.commonpath(list(map(os.path.dirname, paths)))
        names = [os.path.relpath(path, top) for path in paths]
    if len(set(names)) < len(names):
        raise UsageError("an input is named twice, and would overwrite its own output; name it once")
    return names
