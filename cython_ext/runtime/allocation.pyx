"""A probe of how much memory the limits of `ulimit` still allow. This module does not import NumPy."""
from posix.mman cimport MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, mmap, munmap


def can_allocate(size_t size, bint writable=True):
    """Whether the limits allow so many more bytes. `ulimit -d` counts only writable ones."""
    cdef void* start = mmap(NULL, size, PROT_READ | PROT_WRITE * writable, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
    if start != MAP_FAILED:
        munmap(start, size)
    return start != MAP_FAILED
