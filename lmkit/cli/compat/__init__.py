"""KenLM's programs, with its flags, output and exit codes. The distribution in compat/ installs them."""

from importlib import import_module

from lmkit import cli
from lmkit.cli.terminal import set_up_messages


def run(program: str, args: list[str]) -> tuple[int, str | None]:
    """Return the exit code and the message. KenLM has no exit code of its own for wrong usage."""
    set_up_messages(quiet=False)
    code, message = cli.run(args, lambda args: import_module(f"{__name__}.{program}").main(args))
    return 1 if code == 2 else code, message
