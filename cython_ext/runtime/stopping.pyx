"""How the command ends when Python cannot be waited for. The library installs none of these handlers."""
from libc.signal cimport SIGHUP, SIGINT, SIGTERM
from libc.stdint cimport uintptr_t
from posix.mman cimport MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, mmap, munmap

import os


cdef extern from "stopping.h":
    const char* out_of_memory "OUT_OF_MEMORY"
    void add_draft(const char* path)
    void drop_draft(const char* path)
    void add_mapped(uintptr_t start, uintptr_t size, const char* name)
    void handle_stop(int number)
    void handle_faults()

SIGNALS = (SIGINT, SIGTERM, SIGHUP)
OUT_OF_MEMORY = out_of_memory.decode()


def exit_on_signals():
    """Make each of SIGNALS that is not ignored end the process at once."""
    for number in SIGNALS:
        handle_stop(number)


def explain_faults():
    """Report a mapped file that shrinks, and a crash for lack of memory. Call this once."""
    handle_faults()


def remove_on_exit(path):
    """Have the handlers remove a file, which need not exist yet. The path is absolute."""
    add_draft(os.fsencode(path))


def forget(path):
    drop_draft(os.fsencode(path))


def name_mapping(uintptr_t start, uintptr_t size, name):
    add_mapped(start, size, name.replace("\n", "\\n").encode("utf-8", "backslashreplace"))


def can_allocate(size_t size, bint writable=True):
    """Whether the limits allow so many more bytes. `ulimit -d` counts only writable ones."""
    cdef void* start = mmap(NULL, size, PROT_READ | PROT_WRITE * writable, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
    if start != MAP_FAILED:
        munmap(start, size)
    return start != MAP_FAILED
