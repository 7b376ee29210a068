# Chinese restaurants that keep, for each word, only how many tables have each size (Blunsom et al. 2009).


cdef extern from * nogil:
    """
    #define keep_prefetches() __asm__ volatile("")
    """
    void keep_prefetches()  # Without this, GCC drops the calls of a function that only prefetches.

# The customers of one word in one restaurant. There are fewer than 2^31.
cdef struct Dish:
    uint32_t customers
    uint32_t tables
    uint32_t singles  # tables with one customer, which need no bucket
    uint32_t block    # where in the Pool the other tables are; 0 is a block without room

cdef struct Restaurant:
    uint32_t customers
    uint32_t tables

cdef struct Parameters:
    double discount
    double strength

# A block is a Header and then buckets, by rising size from 2. No bucket is empty.
cdef struct Bucket:
    uint32_t size
    uint32_t tables

cdef struct Header:
    uint32_t length
    uint32_t room

cdef class Pool:
    cdef Bucket* buckets
    cdef int64_t used
    cdef int64_t limit   # while used <= limit, moving one customer through all tiers fits
    cdef int64_t margin
    cdef object _array

    cdef int grow(self) except -1 nogil
    cdef int resize(self, int64_t size) except -1
    cdef void enlarge(self, Dish* dish) noexcept nogil


cdef inline double uniform(uint64_t* state) noexcept nogil:
    return <int64_t>(random_bits(state) >> 11) * (1.0 / 9007199254740992.0)


cdef inline uint32_t below(uint64_t* state, uint32_t n) noexcept nogil:
    return <uint32_t>(((random_bits(state) >> 31) * n) >> 33)


cdef inline double own_weight(const Dish* dish, const Parameters* p) noexcept nogil:
    """c(uw) - d t(uw): the weight of joining one of the word's tables."""
    return dish.customers - p.discount * dish.tables


cdef inline double new_weight(const Restaurant* restaurant, const Parameters* p) noexcept nogil:
    """theta + d t(u): the weight of a new table, before it draws its word."""
    return p.strength + p.discount * restaurant.tables


cdef inline double predict(const Dish* dish, const Restaurant* restaurant, const Parameters* p,
                           double lower) noexcept nogil:
    """P(w|u), given P(w|u')."""
    if not restaurant.customers:
        return lower
    return (own_weight(dish, p) + new_weight(restaurant, p) * lower) / (p.strength + restaurant.customers)


cdef inline void resize_table(Pool pool, Dish* dish, Bucket* bucket, int step) noexcept nogil:
    """Move one table from a bucket to the next size up (step 1) or down (step -1)."""
    cdef Header* header = <Header*>(pool.buckets + dish.block)
    cdef Bucket* last = <Bucket*>header + header.length
    cdef Bucket* beside = bucket + step
    cdef uint32_t size = bucket.size + step
    if size == 1:
        dish.singles += 1
    elif <Bucket*>header < beside <= last and beside.size == size:
        beside.tables += 1
    elif bucket.tables == 1:
        bucket.size = size
        return
    else:
        bucket.tables -= 1
        insert_bucket(pool, dish, bucket - <Bucket*>header + (step > 0), size)
        return
    bucket.tables -= 1
    if not bucket.tables:
        header.length -= 1
        while bucket < last:
            bucket[0] = bucket[1]
            bucket += 1


cdef inline void insert_bucket(Pool pool, Dish* dish, int64_t place, uint32_t size) noexcept nogil:
    """Put a bucket of one table at a place, counted from 1."""
    cdef Header* header = <Header*>(pool.buckets + dish.block)
    cdef Bucket carried = Bucket(size, 1)
    cdef Bucket* block
    cdef int64_t i
    if header.length == header.room:
        pool.enlarge(dish)
        header = <Header*>(pool.buckets + dish.block)
    block = <Bucket*>header
    header.length += 1
    for i in range(place, header.length + 1):
        block[i], carried = carried, block[i]


cdef inline void open_table(Dish* dish, Restaurant* restaurant) noexcept nogil:
    dish.customers += 1
    dish.tables += 1
    dish.singles += 1
    restaurant.customers += 1
    restaurant.tables += 1


cdef inline void join_table(Pool pool, Dish* dish, Restaurant* restaurant, double discount,
                            double x) noexcept nogil:
    """Seat a customer at a table of size k with weight k - d. x is uniform below the dish's own_weight."""
    cdef Bucket* bucket = pool.buckets + dish.block
    cdef uint32_t length = (<Header*>bucket).length
    cdef Bucket* last = bucket + length
    dish.customers += 1
    restaurant.customers += 1
    x -= dish.singles * (1 - discount)
    if x < 0 or not length:
        dish.singles -= 1
        if length and bucket[1].size == 2:
            bucket[1].tables += 1
        else:
            insert_bucket(pool, dish, 1, 2)
        return
    while True:
        bucket += 1
        x -= bucket.tables * (bucket.size - discount)
        if x < 0 or bucket == last:
            break
    resize_table(pool, dish, bucket, 1)


cdef inline bint leave_table(Pool pool, Dish* dish, Restaurant* restaurant, uint32_t customer) noexcept nogil:
    """Remove one of the dish's customers, who are numbered by table. Return whether its table closes."""
    cdef Bucket* bucket
    cdef int64_t left = <int64_t>customer - dish.singles
    dish.customers -= 1
    restaurant.customers -= 1
    if left < 0:
        dish.singles -= 1
        dish.tables -= 1
        restaurant.tables -= 1
        return True
    bucket = pool.buckets + dish.block
    while left >= 0:
        bucket += 1
        left -= bucket.size * bucket.tables
    resize_table(pool, dish, bucket, -1)
    return False


cdef inline bint seat(Pool pool, Dish* dish, Restaurant* restaurant, const Parameters* p, double lower,
                      uint64_t* random) noexcept nogil:
    """Add a customer, given P(w|u'). Return whether it opens a table, which is then a customer of u'."""
    cdef double own = own_weight(dish, p), x
    if dish.customers:
        x = uniform(random) * (own + new_weight(restaurant, p) * lower)
        if x < own:
            join_table(pool, dish, restaurant, p.discount, x)
            return False
    open_table(dish, restaurant)
    return True
