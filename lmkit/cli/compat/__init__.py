"""KenLM's and SRILM's programs, with their flags, output and exit codes. compat/ installs them."""

import logging
from importlib import import_module

from lmkit import cli
from lmkit.cli.compat import srilm
from lmkit.cli.terminal import set_up_messages
from lmkit.runtime.messages import log


def _with_srilm_flags(record: logging.LogRecord) -> bool:
    record.msg, record.args = srilm.with_own_flags(record.getMessage()), None
    return True


def _run_main(module: str, args: list[str]) -> tuple[int, str | None]:
    return cli.run(args, lambda args: import_module(module).main(args))


def run(program: str, args: list[str]) -> tuple[int, str | None]:
    """Return the exit code and the message. KenLM has no exit code of its own for wrong usage."""
    set_up_messages(quiet=False)
    if program not in srilm.PROGRAMS:
        code, message = _run_main(f"{__name__}.{program}", args)
        return 1 if code == 2 else code, message
    log.handlers[0].addFilter(_with_srilm_flags)
    code, message = _run_main(f"{srilm.__name__}.{program.replace('-', '_')}", args)
    return code, message and srilm.with_own_flags(message)
