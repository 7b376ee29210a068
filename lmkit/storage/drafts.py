"""Files that are written beside their destination, and then take its place."""

import errno
import io
import os
import stat
from contextlib import suppress
from typing import Any

from lmkit._core.process import keep_on_exit, remove_on_exit

_SYNC_BYTES = 1 << 27
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# A bind-mounted file cannot be replaced, nor can another user's in a folder like /tmp.
_IRREPLACEABLE = (errno.EBUSY, errno.EXDEV, errno.EPERM)


def is_special(path: str) -> bool:
    """Whether a path is a device or a pipe, which is written in place. Raise OSError if it is unfit."""
    if not path or path.endswith(os.sep) or "\0" in path:
        raise IsADirectoryError(errno.EISDIR, "This is no file name")
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        return False
    if not stat.S_ISREG(mode) or path.startswith(("/dev/fd/", "/proc/self/fd/")):
        return True
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    return False


def prepare_to_replace(draft: str, path: str) -> None:
    """Give a draft the old file's permissions, and put it on disk, so that a power cut cannot lose both."""
    if os.path.exists(path):
        with open(draft, "rb") as file:
            with suppress(OSError):
                os.fchmod(file.fileno(), stat.S_IMODE(os.stat(path).st_mode))
            os.fsync(file.fileno())


def _overwrite(draft: str, path: str) -> None:
    """Copy a draft into the old file. Space is claimed first, so a full disk leaves that whole."""
    from shutil import copyfileobj

    with open(draft, "rb") as source, open(os.open(path, os.O_WRONLY), "wb") as target:
        old_size, size = (os.fstat(file.fileno()).st_size for file in (target, source))
        if size > old_size and hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(target.fileno(), old_size, size - old_size)
            except OSError as error:
                target.truncate(old_size)
                if error.errno in _NO_ROOM:
                    raise
        copyfileobj(source, target)
        target.truncate()
        os.fsync(target.fileno())


def replace_file(draft: str, path: str) -> None:
    try:
        os.replace(draft, path)
    except OSError as error:
        if error.errno not in _IRREPLACEABLE or not os.path.exists(path):
            raise
        _overwrite(draft, path)


class _SyncedFile(io.FileIO):
    """Goes to disk as it grows. No signal ends an fsync, and one of a whole model takes seconds."""

    _unsynced = 0

    def write(self, data: Any) -> int:
        written = super().write(data)
        self._unsynced += written
        if self._unsynced >= _SYNC_BYTES:
            os.fsync(self.fileno())
            self._unsynced = 0
        return written


class Draft:
    """On Linux it has no name until it is complete, so that even `kill -9` leaves nothing."""

    def __init__(self, path: str) -> None:
        self._path = os.path.realpath(path)
        folder = os.path.dirname(self._path)
        self._name = os.path.join(folder, f".lmkit-{os.urandom(6).hex()}.tmp")
        self._unnamed = hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd")
        if self._unnamed:
            try:
                descriptor = os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
            except OSError:  # Not every file system has unnamed files.
                self._unnamed = False
        remove_on_exit(self._name)
        if not self._unnamed:
            descriptor = os.open(self._name, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666)
        self.file = (_SyncedFile if os.path.exists(path) else io.FileIO)(descriptor, "wb")

    def publish(self) -> None:
        descriptor = self.file.fileno()
        if self._unnamed:
            # This is slow, so the name comes after it.
            prepare_to_replace(f"/proc/self/fd/{descriptor}", self._path)
            # Any dir_fd makes Python call linkat, which can follow the link to the open file.
            os.link(f"/proc/self/fd/{descriptor}", self._name, src_dir_fd=descriptor)
        else:
            prepare_to_replace(self._name, self._path)
        self.file.close()
        replace_file(self._name, self._path)

    def close(self) -> None:
        """Remove what has not been published."""
        with suppress(OSError):
            self.file.close()
        with suppress(OSError):
            os.unlink(self._name)
        keep_on_exit(self._name)
