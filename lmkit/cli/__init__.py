"""The `lmkit` command: it finds the subcommand, and turns every failure into one line and an exit code."""

import signal
import sys
from collections.abc import Callable
from importlib import import_module

import click

from lmkit import Error, UsageError
from lmkit.cli.help import JOBS, write_sections
from lmkit.cli.options import version
from lmkit.cli.running import Stopped

_MODULES = {name: module for _, module, names in JOBS for name in names.split()}
_START = """\b
Start with a text that has one sentence on each line:
  lmkit train-mkn -n 5 train.txt -o model.lm
  lmkit eval model.lm test.txt
  lmkit dump-arpa model.lm -o model.arpa.gz

`lmkit compare TEXT` shows which method suits a text. `lmkit COMMAND --help` describes a command."""


class _Commands(click.Group):
    """Imports only the module of the command that runs."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = import_module(f"lmkit.cli.commands.{_MODULES[cmd_name]}")
        return getattr(module, f"{cmd_name.replace('-', '_')}_command")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for job, _, names in JOBS:
            for name in names.split():
                if (command := self.get_command(ctx, name)) is not None:
                    sections.setdefault(job, []).append((name, command.get_short_help_str(80)))
        write_sections(formatter, sections)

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
    epilog=_START,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@version
def cli() -> None:
    """Train count-based language models, score and filter text with them, and use them in decoders."""


def _lmkit(args: list[str]) -> None:
    with cli.make_context("lmkit", list(args) or ["--help"]) as context:
        cli.invoke(context)


def run(args: list[str], program: Callable[[list[str]], None] = _lmkit) -> tuple[int, str | None]:
    """Return the exit code and the message."""
    try:
        program(args)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        return stop.exit_code if args else 2, None
    except click.UsageError as error:
        message, command = error.format_message(), error.ctx.command_path if error.ctx else "lmkit"
        return (
            2,
            f"error: {message if message.endswith('?') else message.rstrip('.')} (see `{command} --help`)",
        )
    except Error as error:
        return 2 if isinstance(error, UsageError) else 1, f"error: {error.for_command()}"
    except BrokenPipeError:
        return 0, None
    except OSError as error:
        return 1, f"error: {error.filename or 'input or output'}: {error.strerror or error}"
    except Stopped as stop:
        return 128 + stop.args[0], "interrupted" if stop.args[0] == signal.SIGINT else "terminated"
    except (MemoryError, ImportError) as error:
        if isinstance(error, ImportError) and "failed to map segment" not in str(error):
            raise
        return 1, "error: out of memory; allow the process more, or use a lower order or less text"
    return 0, None
