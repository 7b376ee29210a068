import os
import shlex
from unittest import mock

import pytest

from lmkit.cli import compat
from lmkit.runtime.messages import log


@pytest.fixture
def call(capfd, tmp_path, monkeypatch):
    """Run a stand-in in this process. Return its exit code, its output and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(line, *paths, stdin=b""):
        program, *args = shlex.split(line)
        (tmp_path / "stdin").write_bytes(stdin)
        before = os.dup(0)
        with (
            open(tmp_path / "stdin", "rb") as file,
            mock.patch.multiple(log, handlers=[], propagate=True, level=log.level),
        ):
            os.dup2(file.fileno(), 0)
            try:
                code, message = compat.run(program, [*args, *map(str, paths)])
            finally:
                os.dup2(before, 0)
                os.close(before)
        out, err = capfd.readouterr()
        return code, out, err + (message or "")

    return run
