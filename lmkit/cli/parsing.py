"""The class of every command, and the options that take a list of numbers."""

import re
from typing import Any

import click

from lmkit.cli.help import option_groups, write_sections

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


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
        return super().parse_args(ctx, joined)
