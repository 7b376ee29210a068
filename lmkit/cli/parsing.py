"""The class of every command, and the options that take a list of numbers."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import click

from lmkit.cli.help import option_groups, write_sections

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# The library reports what is wrong with a path. A command reads a FILE, and writes to a TARGET.
FILE = click.Path(allow_dash=True, readable=False)
TARGET = click.Path(allow_dash=True, readable=False)


class Numbers(click.Option):
    """A list. Commas, repeating the option and, in a `Command`, spaces all separate its numbers."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        settings["multiple"] = True
        super().__init__(*args, **settings)

    def number(self, part: str) -> float:
        try:
            return float(part)
        except ValueError:
            raise click.BadParameter(f"{part!r} is not a number; give a list such as 0.3,0.7") from None

    def numbers(self, parts: list[str]) -> list[float]:
        return [self.number(part) for part in parts]

    def handle_parse_result(self, ctx: click.Context, opts: Any, args: list[str]) -> tuple[Any, list[str]]:
        given, args = super().handle_parse_result(ctx, opts, args)
        if not ctx.resilient_parsing:
            texts = given if isinstance(given, tuple) else ()
            parts = [part for text in texts for part in re.split(r"[,\s]+", text.strip(", "))]
            try:
                ctx.params[str(self.name)] = self.numbers(parts) if parts else None
            except click.BadParameter as error:
                raise click.BadParameter(error.message, ctx, self) from None
        return given, args


class Thresholds(Numbers):
    def number(self, part: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", part):
            raise click.BadParameter(f"{part!r} is not a count; give one per order, as in --prune 0 0 1")
        if len(part) > 1 and part[0] == "0":
            raise click.BadParameter(f"{part} is one number; did you mean --prune {' '.join(part)}?")
        return int(part)


class Command(click.Command):
    """The class of every command."""

    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        return ["-h", "--help"]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_sections(formatter, option_groups(self, ctx))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Let a list take its numbers as separate arguments, as lmplz's --prune does."""
        lists = {name for param in self.params if isinstance(param, Numbers) for name in param.opts}
        joined: list[str] = []
        for arg in args:
            name, equals, _ = "".join(joined[-1:]).partition("=")
            in_list = "".join(joined[-2:-1]) in lists or (equals and name in lists)
            if in_list and "--" not in joined and all(map(_NUMBER.fullmatch, arg.strip(",").split(","))):
                joined[-1] += "," + arg
            else:
                joined.append(arg)
        if not ctx.resilient_parsing:
            self._refuse_repeats(ctx, joined)
        return super().parse_args(ctx, joined)

    def _refuse_repeats(self, ctx: click.Context, args: list[str]) -> None:
        """Click would keep the last value of a repeated option, and drop the others in silence."""
        for option, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and isinstance(option, click.Option) and not option.multiple and not option.is_flag:
                ctx.fail(f"{option.opts[-1]} is given more than once; give it once")

    def invoke(self, ctx: click.Context) -> Any:
        from lmkit.storage.guard import protecting

        with protecting(files_read()):
            return super().invoke(ctx)


def command(name: str, *examples: str) -> Callable[[Callable[..., None]], click.Command]:
    """Declare a command. Click leaves the examples unwrapped."""
    epilog = "\b\nExample:\n" + "\n".join(f"  {line}" for line in examples)
    return click.command(name, cls=Command, epilog=epilog)


def files_read() -> list[str]:
    """Return the paths that the running command reads. An empty list of inputs means standard input."""
    context = click.get_current_context()
    paths: list[str] = []
    for parameter in context.command.params:
        if parameter.type is FILE and (given := context.params[str(parameter.name)]) is not None:
            default = ["-"] if isinstance(parameter, click.Argument) else []
            paths += [given] if isinstance(given, str) else given or default
    return paths
