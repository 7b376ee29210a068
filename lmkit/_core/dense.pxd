from libc.stdint cimport int16_t, int32_t, int64_t, uint16_t


cdef extern from "dense.h" nogil:
    enum: COLUMNS
    ctypedef struct Product:
        const float* left
        const float* right
        float* out
        int64_t rows, inner, width, row_step, step

    float quick_exp10(float x)
    void exp10_of(const float* x, float* out, int64_t n)
    void log10_of(float* x, int64_t n)
    void add_logs(const float* x, float shift, float scale, float* out, int64_t n)
    void weigh_shorts(const uint16_t* items, uint16_t key, const int16_t* weights, int n, int32_t* out)
    void add_product(const Product* product)
