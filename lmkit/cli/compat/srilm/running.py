"""What surrounds the work of `ngram-count` and `ngram`."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from lmkit.cli.compat.common import say
from lmkit.cli.compat.srilm.flags import Flags
from lmkit.runtime.bounded import limit_for
from lmkit.runtime.memory import peak_memory, show_size
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import Output, open_output
from lmkit.storage.streams import require_files


@contextmanager
def started(
    flags: Flags, inputs: Iterable[str], outputs: Iterable[str]
) -> Iterator[tuple[dict[str, Output], Workspace]]:
    """Open the outputs that some flags name. None may be an input, and each appears whole or not at all."""
    paths = [flags[name] for name in inputs if name in flags]
    require_files(paths)
    with ExitStack() as stack:
        opened: dict[str, Output] = {}
        standard_output = cache(lambda: stack.enter_context(open_output("-")))
        for name in filter(flags.__contains__, outputs):
            if (path := flags[name]) in ("-", "/dev/stdout"):
                opened[name] = standard_output()
                continue
            is_compressed = path.endswith((".gz", ".bz2", ".xz"))  # Any other name says nothing of a format.
            opened[name] = stack.enter_context(open_output(path, paths, verbatim=not is_compressed))
        stack.enter_context(limit_for(None, None).applied())
        yield opened, stack.enter_context(Workspace())


def report_memory(flags: Flags) -> None:
    if "memuse" in flags:
        say(f"peak memory {show_size(peak_memory())}")
