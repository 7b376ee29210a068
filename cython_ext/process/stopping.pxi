"""Signal handlers that end the command at once, without waiting for Python. The library installs none."""

cdef extern from "stopping.h":
    void add_draft(const char* path)
    void drop_draft(const char* path)
    void handle_stop(int number)

SIGNALS = (SIGINT, SIGTERM, SIGHUP)


def exit_on_signals():
    """Make each of SIGNALS that is not ignored end the process at once."""
    for number in SIGNALS:
        handle_stop(number)


def remove_on_exit(path):
    """Have the handlers remove a file, or a folder of numbered files. The path is absolute."""
    add_draft(os.fsencode(path))


def keep_on_exit(path):
    """Undo `remove_on_exit`."""
    drop_draft(os.fsencode(path))
