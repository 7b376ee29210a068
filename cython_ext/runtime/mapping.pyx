"""Memory-mapped files that hold no descriptor, since a merge may map thousands."""
from cpython.buffer cimport PyBuffer_FillInfo
from libc.errno cimport ENOMEM, errno
from posix.mman cimport MADV_DONTNEED, MAP_FAILED, MAP_SHARED, PROT_READ, PROT_WRITE, madvise, mmap, munmap

import os

import numpy as np


cdef extern from *:
    """
    #include <sys/mman.h>
    #ifdef __GLIBC__
    #include <malloc.h>
    #else
    #define malloc_trim(pad)
    #endif
    #ifndef MADV_HUGEPAGE
    #define MADV_HUGEPAGE MADV_NORMAL
    #endif
    """
    const int MADV_HUGEPAGE
    void malloc_trim(size_t pad) nogil


cdef class Mapping:
    """The first `size` bytes of a file, as a buffer."""

    cdef void* start
    cdef size_t size
    cdef bint writable
    cdef object __weakref__

    def __cinit__(self, int descriptor, size_t size, bint writable=False):
        cdef void* start = mmap(NULL, size, PROT_READ | PROT_WRITE * writable, MAP_SHARED, descriptor, 0)
        cdef int error = errno
        if start == MAP_FAILED:
            raise MemoryError() if error == ENOMEM else OSError(error, os.strerror(error))
        madvise(start, size, MADV_HUGEPAGE)
        self.start, self.size, self.writable = start, size, writable

    def __dealloc__(self):
        if self.start:
            with nogil:
                munmap(self.start, self.size)

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.start, self.size, not self.writable, flags)

    def array(self):
        """Return the bytes as an array, which keeps the mapping alive."""
        return np.frombuffer(self, np.uint8)

    def release(self):
        """Take the pages out of the process. The file keeps their contents, even for a thread at work."""
        with nogil:
            madvise(self.start, self.size, MADV_DONTNEED)


def trim_heap():
    """Give the system the memory that the C library has kept after it was freed."""
    with nogil:
        malloc_trim(0)
