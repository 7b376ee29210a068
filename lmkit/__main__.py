"""The process of the `lmkit` command. It takes charge of signals before it imports anything slow."""

import atexit
import gc
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from lmkit import Error


def _hold_closed_streams() -> None:
    """Reopen closed standard streams on /dev/null, so that no output file gets descriptor 0 to 2.

    Each is opened the wrong way round, so reading the input or writing the output still fails.
    """
    for name, access in (("stdin", os.O_WRONLY), ("stdout", os.O_RDONLY), ("stderr", os.O_WRONLY)):
        if getattr(sys, name) is None:
            setattr(
                sys,
                name,
                os.fdopen(os.open(os.devnull, access), "r" if name == "stdin" else "w", closefd=False),
            )


def _die_of(signals: list[int]) -> None:
    """End as the signal would have, since a shell goes on with its loop after a mere exit code."""
    for number in signals:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def main(program: str | None = None) -> NoReturn:
    """Run `lmkit`, or one of the programs that compat/ installs."""
    _hold_closed_streams()
    try:
        from lmkit._core.process import SIGNALS, exit_on_signals
    except Error as error:
        sys.exit(f"lmkit: error: {error.for_command()}")
    exit_on_signals()
    # lmkit uses no BLAS, whose threads would only cost start-up time and address space.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.set_threshold(50_000)  # Collecting while NumPy is imported would add a tenth to the start.
    stopped_by: list[int] = []
    atexit.register(_die_of, stopped_by)  # The first handler runs last, after those of Dask.
    from lmkit.cli import cli, run

    if "_LMKIT_COMPLETE" in os.environ:
        cli.main(prog_name="lmkit")
    if program is None:
        code, message = run(sys.argv[1:])
    else:
        from lmkit.cli import compat

        code, message = compat.run(program, sys.argv[1:])
    exit_on_signals()  # Work on a cluster has had handlers of its own.
    with suppress(OSError):
        if message:
            from lmkit.runtime.messages import printable

            print("lmkit:", printable(message), file=sys.stderr, flush=True)
    with suppress(OSError):
        sys.stdout.flush()
    sys.stdout = None  # A flush that failed must not fail again at exit.
    if code - 128 in SIGNALS:
        stopped_by.append(code - 128)
    gc.freeze()  # Python would search all modules for cycles at exit, which takes a fifth of the start.
    sys.exit(code)


if __name__ == "__main__":
    main()
