from libc.stdint cimport uintptr_t


# The name of the file that is mapped at an address. A signal handler may call this.
cdef const char* name_of(uintptr_t address) noexcept nogil
