"""An allocator for NumPy (NEP 49) that puts arrays into mapped files once the heap holds its share.

A header before each array says where it lies. A large array has a file to itself. Small ones are cut from
slabs. All but the largest are used again, since tasks allocate them all the time and a process
may have only so many mappings. The GIL guards the allocator's fields.
"""

cdef extern from *:
    """
    #define NPY_NO_DEPRECATED_API NPY_1_22_API_VERSION
    #define NPY_TARGET_VERSION NPY_1_22_API_VERSION
    #include <numpy/arrayobject.h>
    """
    ctypedef struct PyDataMemAllocator:
        void* ctx
        void* (*malloc)(void* context, size_t size) noexcept
        void* (*calloc)(void* context, size_t n, size_t item_size) noexcept
        void* (*realloc)(void* context, void* data, size_t size) noexcept
        void (*free)(void* context, void* data, size_t size) noexcept

    ctypedef struct PyDataMem_Handler:
        char name[127]
        uint8_t version
        PyDataMemAllocator allocator

    PyObject* PyDataMem_DefaultHandler
    object PyDataMem_SetHandler(object handler)
    int import_numpy "_import_array"() except -1

cdef enum:
    HEADER = 64  # bytes, which keeps an array in a file on a cache line
    SMALL = 1 << 22  # the largest array that is cut from a slab
    SLAB = 1 << 24
    REUSED = 1 << 25  # the largest array whose file is used again
    SPARE_FILES = 4  # of each size

cdef struct Header:
    size_t size  # with the header
    PyObject* block  # NULL on the heap


cdef PyDataMemAllocator* allocator_of(object capsule) except NULL:
    return &(<PyDataMem_Handler*>PyCapsule_GetPointer(capsule, "mem_handler")).allocator


import_numpy()
cdef PyDataMemAllocator* heap = allocator_of(<object>PyDataMem_DefaultHandler)


cdef class _Block:
    """A piece of a mapped file."""

    cdef object mapping
    cdef char* start
    cdef size_t size
    cdef bint used


cdef class Allocator:
    """`new_mapping(size)` returns the Mapping of a new file of zeros."""

    cdef PyDataMem_Handler handler
    cdef object new_mapping
    cdef dict spare  # the free blocks of each size
    cdef object slab
    cdef size_t slab_used
    cdef readonly int64_t held  # bytes on the heap
    cdef public int64_t budget  # a large array goes to a file if the heap would then hold more than this
    cdef public int64_t small_budget  # the same for small arrays
    cdef public int64_t smallest  # arrays below this size never go to a file
    cdef public int64_t credit  # bytes of large arrays that may go to the heap beyond the budget
    cdef public object failure  # why the last file could not be had; NumPy only raises MemoryError

    def __init__(self, new_mapping):
        self.new_mapping, self.spare = new_mapping, {}
        strcpy(self.handler.name, "lmkit")
        self.handler.version = 1
        self.handler.allocator = PyDataMemAllocator(<void*>self, allocate, allocate_zeros, resize, release)

    def capsule(self):
        """Return the handler for `set_handler`. It keeps the allocator alive, and each array keeps it."""
        capsule = PyCapsule_New(&self.handler, "mem_handler", forget)
        Py_INCREF(self)
        return capsule

    def drop_spare_blocks(self):
        """Let slabs go with their last array."""
        self.spare, self.slab = {}, None

    cdef _Block block(self, size_t size):
        cdef _Block block = _Block()
        cdef size_t step = HEADER
        while 8 * step < size:
            step *= 2
        block.size = (size + step - 1) // step * step if size <= REUSED else size
        if size <= REUSED and self.spare.setdefault(block.size, []):
            return self.spare[block.size].pop()
        if size > SMALL:
            block.mapping = self.new_mapping(block.size)
            block.start = <char*><uintptr_t>block.mapping.address
            return block
        if self.slab is None or self.slab_used + block.size > SLAB:
            slab = self.new_mapping(<size_t>SLAB)
            self.slab, self.slab_used = slab, 0
        block.mapping = self.slab
        block.start = <char*><uintptr_t>self.slab.address + self.slab_used
        self.slab_used += block.size
        return block

    cdef bint fits(self, int64_t size) noexcept:
        if size < self.smallest or self.held + size <= (self.budget if size > SMALL else self.small_budget):
            return True
        if size > self.credit:
            return False
        self.credit -= size * (size > SMALL)
        return True

    cdef void* take(self, size_t size, bint zeros) noexcept:
        cdef Header* header
        cdef _Block block
        size += HEADER
        if self.fits(size):
            if zeros:
                header = <Header*>heap.calloc(heap.ctx, size, 1)
            else:
                header = <Header*>heap.malloc(heap.ctx, size)
            if not header:
                return NULL
            header[0] = Header(size, NULL)
            self.held += size
            return <char*>header + HEADER
        try:
            block = self.block(size)
        except BaseException as error:
            self.failure = error
            return NULL
        if zeros and block.used:
            memset(block.start, 0, size)
        block.used = True
        Py_INCREF(block)
        (<Header*>block.start)[0] = Header(size, <PyObject*>block)
        return block.start + HEADER

    cdef void recycle(self, _Block block) noexcept:
        spare = self.spare.get(block.size)
        if spare is not None and (block.size <= SMALL or len(spare) < SPARE_FILES):
            spare.append(block)


cdef void forget(object capsule) noexcept:
    Py_XDECREF(<PyObject*>allocator_of(capsule).ctx)


cdef void* allocate(void* context, size_t size) noexcept with gil:
    return (<Allocator>context).take(size, False)


cdef void* allocate_zeros(void* context, size_t n, size_t item_size) noexcept with gil:
    return (<Allocator>context).take(n * item_size, True)


cdef void* resize(void* context, void* data, size_t size) noexcept with gil:
    cdef void* moved = (<Allocator>context).take(size, False)
    if moved and data:
        memcpy(moved, data, min(size, (<Header*>(<char*>data - HEADER)).size - HEADER))
        release(context, data, 0)
    return moved


cdef void release(void* context, void* data, size_t _size) noexcept with gil:
    cdef Header* header = <Header*>(<char*>data - HEADER)
    cdef PyObject* block
    cdef PyObject* error[3]
    if not data:
        return
    block = header.block
    if not block:
        (<Allocator>context).held -= header.size
        heap.free(heap.ctx, header, header.size)
        return
    PyErr_Fetch(&error[0], &error[1], &error[2])  # Arrays are also freed while an exception is under way.
    (<Allocator>context).recycle(<_Block>block)
    Py_XDECREF(block)
    PyErr_Restore(error[0], error[1], error[2])


def set_handler(capsule):
    """Make NumPy allocate through a handler in the present context, and return the one before."""
    return PyDataMem_SetHandler(capsule)
