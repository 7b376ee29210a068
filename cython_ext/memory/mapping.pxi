"""Memory-mapped files, and a thread that takes their pages out of the process when it grows too large.

A mapping holds no descriptor, since a merge may map thousands.
"""

cdef extern from * nogil:
    """
    #include <fcntl.h>
    #include <pthread.h>
    #include <stdio.h>
    #include <sys/mman.h>
    #include <unistd.h>
    #ifdef __GLIBC__
    #include <malloc.h>
    #else
    #define malloc_trim(pad)
    #endif
    #ifndef MADV_HUGEPAGE
    #define MADV_HUGEPAGE MADV_NORMAL
    #endif

    static pthread_mutex_t regions_lock = PTHREAD_MUTEX_INITIALIZER;
    static void lock_regions(void) { pthread_mutex_lock(&regions_lock); }
    static void unlock_regions(void) { pthread_mutex_unlock(&regions_lock); }

    /* Freeing a large file can take seconds, mostly in waiting for the disk. So another thread does it. */
    typedef struct { void *start; size_t size; } Extent;
    static int unmapping;  /* such threads that are at work */
    static void *unmap(void *extent) {
        munmap(((Extent *)extent)->start, ((Extent *)extent)->size);
        free(extent);
        __atomic_fetch_sub(&unmapping, 1, __ATOMIC_SEQ_CST);
        return NULL;
    }
    static void unmap_later(void *start, size_t size) {
        pthread_t thread;
        Extent *extent = malloc(sizeof *extent);
        if (!extent) return (void)munmap(start, size);
        *extent = (Extent){start, size};
        __atomic_fetch_add(&unmapping, 1, __ATOMIC_SEQ_CST);
        if (pthread_create(&thread, NULL, unmap, extent) == 0) pthread_detach(thread);
        else unmap(extent);
    }
    static int is_unmapping(void) { return __atomic_load_n(&unmapping, __ATOMIC_SEQ_CST); }

    static void start_child(void) { unmapping = 0; unlock_regions(); }
    #define guard_forks() pthread_atfork(lock_regions, unlock_regions, start_child)

    #ifdef __APPLE__
    #include <mach/mach.h>
    static int64_t read_resident(void) {
        mach_task_basic_info_data_t info;
        mach_msg_type_number_t count = MACH_TASK_BASIC_INFO_COUNT;
        kern_return_t failed = task_info(mach_task_self(), MACH_TASK_BASIC_INFO, (task_info_t)&info, &count);
        return failed ? -1 : (int64_t)info.resident_size;
    }
    #else
    static int64_t read_resident(void) {
        char text[128] = {0};
        long long size, pages;
        int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
        if (file < 0) return -1;
        int found = read(file, text, sizeof text - 1) > 0 && sscanf(text, "%lld %lld", &size, &pages) == 2;
        close(file);
        return found ? pages * sysconf(_SC_PAGESIZE) : -1;
    }
    #endif
    """
    const int MADV_HUGEPAGE
    void malloc_trim(size_t pad)
    void lock_regions()
    void unlock_regions()
    void guard_forks()
    void unmap_later(void* start, size_t size)
    bint is_unmapping()
    int usleep(unsigned microseconds)
    int64_t read_resident()
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int interruptible)

cdef enum:
    FASTEST_GROWTH = 100_000  # bytes a microsecond, from which follows how long the pager may sleep
    SHORTEST_SLEEP = 250  # microseconds
    LONGEST_SLEEP = 100_000
    LARGE_FILE = 1 << 26  # bytes

cdef struct Region:
    void* start
    size_t size
    Region* previous
    Region* following

cdef Region regions  # the head of a ring of all mappings; its size is their total
regions.previous = regions.following = &regions
guard_forks()


cdef void release_regions() noexcept nogil:
    lock_regions()
    cdef Region* region = regions.following
    while region != &regions:
        madvise(region.start, region.size, MADV_DONTNEED)
        region = region.following
    unlock_regions()


cdef class Mapping:
    """The first `size` bytes of a file, as a buffer."""

    cdef Region* region
    cdef bint writable

    def __cinit__(self, int descriptor, size_t size, bint writable=False):
        cdef void* start = mmap(NULL, size, PROT_READ | PROT_WRITE * writable, MAP_SHARED, descriptor, 0)
        cdef int error = errno
        if start == MAP_FAILED:
            raise MemoryError() if error == ENOMEM else OSError(error, os.strerror(error))
        madvise(start, size, MADV_HUGEPAGE)
        self.region, self.writable = <Region*>malloc(sizeof(Region)), writable
        if not self.region:
            munmap(start, size)
            raise MemoryError()
        with nogil:
            lock_regions()
            self.region[0] = Region(start, size, &regions, regions.following)
            regions.following.previous = self.region
            regions.following = self.region
            regions.size += size
            unlock_regions()

    def __dealloc__(self):
        if self.region:
            with nogil:
                lock_regions()
                self.region.previous.following = self.region.following
                self.region.following.previous = self.region.previous
                regions.size -= self.region.size
                madvise(self.region.start, self.region.size, MADV_DONTNEED)  # before the pager looks again
                unlock_regions()
                if self.writable and self.region.size >= LARGE_FILE:
                    unmap_later(self.region.start, self.region.size)
                else:
                    munmap(self.region.start, self.region.size)
                free(self.region)

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.region.start, self.region.size, not self.writable, flags)

    @property
    def address(self):
        return <uintptr_t>self.region.start

    def array(self):
        """Return the bytes as an array, which keeps the mapping alive."""
        return np.frombuffer(self, np.uint8)


cdef class Pager:
    """Releases the pages of all mappings whenever the process holds more than `ceiling` bytes.

    It waits until the process has grown by `least` since the last release, so that work goes on even if
    what cannot be released passes the ceiling.
    """

    cdef public int64_t ceiling
    cdef public int64_t least
    cdef PyThread_type_lock running  # held until `stop`

    def __cinit__(self):
        self.running = PyThread_allocate_lock()
        if not self.running:
            raise MemoryError()
        PyThread_acquire_lock(self.running, 0)

    def __dealloc__(self):
        if self.running:
            PyThread_free_lock(self.running)

    def stop(self):
        PyThread_release_lock(self.running)

    def run(self):
        """Watch until `stop` is called. This is for a thread of its own, and does not hold the GIL."""
        cdef int64_t resident, room, floor = 0, sleep = 0
        with nogil:
            while not PyThread_acquire_lock_timed(self.running, sleep, 0):
                resident = read_resident()
                floor = min(floor, resident)
                room = max(self.ceiling, floor + self.least) - resident
                sleep = min(max(room // FASTEST_GROWTH, <int64_t>SHORTEST_SLEEP), <int64_t>LONGEST_SLEEP)
                if room < 0:
                    release_regions()
                    floor, sleep = read_resident(), 0
                    malloc_trim(0)
                    floor = min(floor, read_resident())


def await_freed_files():
    """Wait until the temporary files that are no longer in use have given their space back."""
    with nogil:
        while is_unmapping():
            usleep(1000)


def mapped_bytes():
    """Return the size of all mappings."""
    return regions.size


def resident_bytes():
    """Return what the process holds now, or -1 where the system does not tell."""
    return read_resident()


def release_pages():
    """Take all mapped pages out of the process. The files keep their contents, even for a thread at work."""
    with nogil:
        release_regions()


def trim_heap():
    """Give the system the memory that the C library has kept after it was freed."""
    with nogil:
        malloc_trim(0)
