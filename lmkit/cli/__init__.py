"""The `lmkit` command: it finds the subcommand, and turns every failure into one line and an exit code."""

import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module

import click

from lmkit import Error, UsageError
from lmkit._core.allocation import can_allocate
from lmkit._core.stopping import OUT_OF_MEMORY
from lmkit.cli.cluster import Stopped
from lmkit.cli.help import JOBS, write_sections
from lmkit.cli.options import version

_LOW_MEMORY = 32 << 20  # more than any library or compressor that a command loads takes
_START = """\b
Start with a text that has one sentence on each line:
  lmkit train-mkn -n 5 train.txt -o model.lm
  lmkit eval model.lm test.txt
  lmkit dump-arpa model.lm -o model.arpa.gz

`lmkit compare TEXT` shows which method suits a text. `lmkit COMMAND --help` describes a command."""


def _refuse_repeated_files(command: click.Command, args: list[str], parent: click.Context) -> None:
    """Click keeps the last value of a repeated option, which for an input would drop a file in silence."""
    context = click.Context(command, parent, command.name)
    try:
        given = command.make_parser(context).parse_args(list(args))[2]
    except click.UsageError:  # The command's own parsing will report it.
        return
    for option in given:
        is_input = isinstance(option.type, click.Path) and option.name not in ("output", "temp_dir")
        if is_input and not option.multiple and given.count(option) > 1:
            context.fail(f"{option.opts[-1]} takes one file, and is given more than once")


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

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for job, names in JOBS.items():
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
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _refuse_repeated_files(command, rest, ctx)
        return name, command, rest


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
        return 2 if isinstance(error, UsageError) else 1, f"error: {error._for_command()}"
    except BrokenPipeError:
        return 0, None
    except OSError as error:
        return 1, f"error: {error.filename or 'input or output'}: {error.strerror or error}"
    except Stopped as stop:
        return 128 + stop.args[0], "interrupted" if stop.args[0] == signal.SIGINT else "terminated"
    except Exception as error:
        # Imports and libraries report a failed allocation as ImportError, SystemError and much else.
        if not isinstance(error, MemoryError) and can_allocate(_LOW_MEMORY):
            raise
        return 1, f"error: {OUT_OF_MEMORY}"
    return 0, None
