"""The names of the files that were mapped most recently, so that a bus error can say which one shrank."""
from libc.stdint cimport uintptr_t
from libc.string cimport strncpy


cdef enum:
    SLOTS = 8
    NAME_BYTES = 4096

cdef struct MappedFile:
    uintptr_t start
    uintptr_t size
    char name[NAME_BYTES]

cdef MappedFile files[SLOTS]  # a ring, in static memory so that a signal handler can read it
cdef size_t n_mapped = 0


def name_mapping(uintptr_t start, uintptr_t size, name):
    """Record that the file `name` is mapped at these addresses."""
    global n_mapped
    cdef bytes text = name.replace("\n", "\\n").encode("utf-8", "backslashreplace")
    cdef MappedFile* file = &files[n_mapped % SLOTS]
    n_mapped += 1
    file.start = start
    file.size = size
    strncpy(file.name, text, NAME_BYTES - 1)


cdef const char* name_of(uintptr_t address) noexcept nogil:
    cdef const char* name = "a mapped file"
    cdef MappedFile* file
    cdef size_t i
    for i in range(SLOTS):  # The latest mapping comes last and wins, since addresses are used again.
        file = &files[(n_mapped + i) % SLOTS]
        if address - file.start < file.size:
            name = file.name
    return name
