from libc.stdint cimport uint8_t, uint64_t


cdef extern from "numbers.h" nogil:
    enum: DECIMAL_ROOM
    float quick_log10(float x)
    uint8_t* put_integer(uint8_t* out, uint64_t x)
    uint8_t* put_decimal(uint8_t* out, double x)
