"""The `lmkit` command: it finds the subcommand, and turns every failure into one line and an exit code."""

import gc
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from types import FrameType
from typing import NoReturn

import click

from lmkit import Error, UsageError
from lmkit.cli.options import version

_EXAMPLE = """\b
Example:
  lmkit train-mkn -n 5 train.txt -o model.lm
  lmkit eval model.lm test.txt
  lmkit dump-arpa model.lm -o model.arpa.gz"""


class _Commands(click.Group):
    """Imports only the command that runs."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        files = os.listdir(os.path.join(os.path.dirname(__file__), "commands"))
        return sorted(
            name[:-3].replace("_", "-") for name in files if name.endswith(".py") and name[0] != "_"
        )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return import_module(f"lmkit.cli.commands.{cmd_name.replace('-', '_')}").command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        names = self.list_commands(ctx)
        if args[0] not in names and not args[0].startswith("-") and not ctx.resilient_parsing:
            from difflib import get_close_matches

            close = [name for name in names if args[0] in name] or get_close_matches(args[0], names)
            ctx.fail(
                f"there is no command {args[0]!r}"
                + (f"; did you mean {' or '.join(close)}?" if close else "")
            )
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    epilog=_EXAMPLE,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@version
def cli() -> None:
    """Train count-based language models, score text with them, and export ARPA."""


class _Terminated(BaseException):
    """SIGTERM or SIGHUP, raised in the main thread so that temporary files are removed."""


class _Interrupted(BaseException):
    """Ctrl-C. Click would catch a KeyboardInterrupt, and print a blank line."""


def _on_signal(number: int, _: FrameType | None) -> None:
    for stopping in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # Let the clean-up finish.
        signal.signal(stopping, signal.SIG_IGN)
    raise _Interrupted if number == signal.SIGINT else _Terminated(number)


def _run() -> tuple[int, str | None]:
    """Return the exit code and the message."""
    try:
        with cli.make_context("lmkit", sys.argv[1:] or ["--help"]) as context:
            cli.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        return stop.exit_code if sys.argv[1:] else 2, None
    except click.UsageError as error:
        message, command = error.format_message(), error.ctx.command_path if error.ctx else "lmkit"
        return (
            2,
            f"error: {message if message.endswith('?') else message.rstrip('.')} (see `{command} --help`)",
        )
    except Error as error:
        return 2 if isinstance(error, UsageError) else 1, f"error: {error}"
    except BrokenPipeError:
        return 0, None
    except OSError as error:
        return 1, f"error: {error.filename or 'input or output'}: {error.strerror or error}"
    except MemoryError:
        return 1, "error: out of memory; allow the process more, or use a lower order or less text"
    except _Interrupted:
        return 130, "interrupted"
    except _Terminated as stop:
        return 128 + stop.args[0], "terminated"
    return 0, None


def main() -> NoReturn:
    if "_LMKIT_COMPLETE" in os.environ:
        cli.main(prog_name="lmkit")
    # lmkit uses no BLAS, whose threads would only cost start-up time and address space.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.set_threshold(50_000)  # Collecting while NumPy is imported would add a tenth to the start.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _on_signal)
    code, message = _run()
    with suppress(OSError, AttributeError):
        if message:
            print("lmkit:", message.replace("\n", "\\n"), file=sys.stderr, flush=True)
    with suppress(OSError, AttributeError):
        sys.stdout.flush()
    if code == 0 or message is None:
        sys.stdout = None  # Already flushed; a closed pipe must not fail again at exit.
    sys.exit(code)
