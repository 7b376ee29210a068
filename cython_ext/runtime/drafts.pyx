"""The unfinished output files, which the handlers of stopping.pyx remove before they end the process."""
import os


cdef extern from "drafts.h" nogil:
    void add_draft(const char* path)
    void drop_draft(const char* path)
    void unlink_drafts()


def remove_on_exit(path):
    """Have the handlers remove a file, which need not exist yet. The path is absolute."""
    add_draft(os.fsencode(path))


def forget(path):
    """Undo `remove_on_exit`."""
    drop_draft(os.fsencode(path))


cdef void remove_all() noexcept nogil:
    unlink_drafts()
