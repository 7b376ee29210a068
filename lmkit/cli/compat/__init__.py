"""KenLM's and SRILM's programs, with their flags, output and exit codes. compat/ installs them."""

from importlib import import_module

from lmkit import cli
from lmkit.cli.compat import srilm
from lmkit.cli.terminal import set_up_messages


def run(program: str, args: list[str]) -> tuple[int, str | None]:
    """Return the exit code and the message. KenLM has no exit code of its own for wrong usage."""
    set_up_messages(quiet=False)
    is_srilm = program in srilm.PROGRAMS
    module = f"{srilm.__name__ if is_srilm else __name__}.{program.replace('-', '_')}"
    code, message = cli.run(args, lambda args: import_module(module).main(args))
    return 1 if code == 2 and not is_srilm else code, message
