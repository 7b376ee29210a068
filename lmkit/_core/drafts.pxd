cdef void remove_all() noexcept nogil  # Remove every draft. A signal handler may call this.
