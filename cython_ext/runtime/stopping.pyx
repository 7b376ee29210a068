"""Signal handlers that end the command at once, without waiting for Python. The library installs none."""
from libc.signal cimport SIGHUP, SIGINT, SIGTERM
from libc.stdint cimport uintptr_t

from lmkit._core.drafts cimport remove_all
from lmkit._core.mapped_names cimport name_of


cdef extern from "stopping.h":
    const char* out_of_memory "OUT_OF_MEMORY"
    void connect_handlers(void (*remover)() noexcept nogil, const char* (*namer)(uintptr_t) noexcept nogil)
    void handle_stop(int number)
    void handle_faults()

SIGNALS = (SIGINT, SIGTERM, SIGHUP)
OUT_OF_MEMORY = out_of_memory.decode()

connect_handlers(remove_all, name_of)


def exit_on_signals():
    """Make each of SIGNALS that is not ignored end the process at once."""
    for number in SIGNALS:
        handle_stop(number)


def explain_faults():
    """Report a mapped file that shrinks, and a crash for lack of memory. Call this once."""
    handle_faults()
