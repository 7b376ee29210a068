"""Markov chain moves for the hierarchical Pitman-Yor model (Teh 2006): a restaurant for each context.

In every move, a customer who sits alone and would open a table again stays, and spares the orders below
their moves. That keeps detailed balance, and those orders have their own turn in the sweep.
"""
cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memset

from lmkit._core.bits cimport prefetch
from lmkit._core.seating cimport (Bucket, Dish, Header, Parameters, Pool, Restaurant, below, insert_bucket,
                                  join_table, keep_prefetches, leave_table, new_weight, predict,
                                  random_bits, seat, uniform)
from lmkit._core.types cimport MAX_ORDER, count_t, node_t

import numpy as np


cdef enum:
    BUDGET = 1 << 20  # moves in one call, and the most that one n-gram gets in one sweep
    BATCH = 512

cdef struct Tier:
    Dish* dishes              # by n-gram
    Restaurant* restaurants   # by context
    const node_t* context
    const node_t* suffix
    const Parameters* parameters
    Py_ssize_t size

# An n-gram, or one of its suffixes.
cdef struct Stop:
    Dish* dish
    Restaurant* restaurant
    const Parameters* parameters
    double lower      # P(w|u')
    uint32_t leaving  # the customer who would leave, if a table of the order above closed

# One dish, customer by customer.
cdef struct Plan:
    uint32_t* table   # of each customer
    uint32_t* size    # of each table
    uint32_t* vacant  # a stack of the tables of size 0


cdef inline void refresh(Stop* path, int first, int k) noexcept nogil:
    """Bring `lower` up to date after a change of path[first:k]."""
    cdef int j
    for j in range(first, k):
        path[j + 1].lower = predict(path[j].dish, path[j].restaurant, path[j].parameters, path[j].lower)


cdef inline void add_customer(Pool pool, Stop* path, int k, int top, uint64_t* random) noexcept nogil:
    while k >= 0 and seat(pool, path[k].dish, path[k].restaurant, path[k].parameters, path[k].lower, random):
        k -= 1
    refresh(path, max(k, 0), top)


cdef inline int plan_closing(Stop* path, int k, double* weight, uint64_t* random) noexcept nogil:
    """Choose who would leave the orders below, were a table of path[k] to close. Change no seating.

    Set the weight of opening that table again, and return the lowest order that would lose a customer.
    """
    cdef Dish dish
    cdef Restaurant restaurant
    cdef int j, last = k
    cdef bint closes = True
    while last and closes:
        last -= 1
        path[last].leaving = below(random, path[last].dish.customers)
        closes = path[last].leaving < path[last].dish.singles
    cdef double lower = path[last].lower
    for j in range(last, k):
        dish, restaurant = path[j].dish[0], path[j].restaurant[0]
        closes = path[j].leaving < dish.singles
        dish.customers, dish.tables = dish.customers - 1, dish.tables - closes
        restaurant.customers, restaurant.tables = restaurant.customers - 1, restaurant.tables - closes
        lower = predict(&dish, &restaurant, path[j].parameters, lower)
    restaurant = Restaurant(0, path[k].restaurant.tables - 1)
    weight[0] = new_weight(&restaurant, path[k].parameters) * lower
    return last


cdef inline void close_as_planned(Pool pool, Stop* path, int last, int k) noexcept nogil:
    cdef int j
    for j in range(last, k):
        leave_table(pool, path[j].dish, path[j].restaurant, path[j].leaving)
    refresh(path, last, k)


cdef inline void reseat(Pool pool, Stop* path, int k, uint64_t* random) noexcept nogil:
    """A Gibbs move: remove a random customer of a dish that has several, and seat it again."""
    cdef Stop* stop = path + k
    cdef uint32_t customer = below(random, stop.dish.customers)
    cdef double own, reopen, x
    cdef int last
    if customer >= stop.dish.singles:
        leave_table(pool, stop.dish, stop.restaurant, customer)
        if seat(pool, stop.dish, stop.restaurant, stop.parameters, stop.lower, random):
            add_customer(pool, path, k - 1, k, random)
        return
    last = plan_closing(path, k, &reopen, random)
    own = (stop.dish.customers - 1) - stop.parameters.discount * (stop.dish.tables - 1)
    x = uniform(random) * (own + reopen)
    if x < own:
        leave_table(pool, stop.dish, stop.restaurant, customer)
        join_table(pool, stop.dish, stop.restaurant, stop.parameters.discount, x)
        close_as_planned(pool, path, last, k)


cdef inline uint32_t spread(Pool pool, const Dish* dish, Plan plan) noexcept nogil:
    """Write a dish's histogram out as a plan. Return the number of tables."""
    cdef const Bucket* block = pool.buckets + dish.block
    cdef uint32_t b, i, table = dish.singles, customer = dish.singles
    for i in range(dish.singles):
        plan.table[i], plan.size[i] = i, 1
    for b in range(1, (<const Header*>block).length + 1):
        for _ in range(block[b].tables):
            plan.size[table] = block[b].size
            for i in range(block[b].size):
                plan.table[customer + i] = table
            table, customer = table + 1, customer + block[b].size
    return table


cdef inline int fold(Pool pool, Dish* dish, Plan plan, uint32_t tables) except -1 nogil:
    """The inverse of `spread`. It uses the plan up."""
    cdef uint32_t* times = plan.table
    cdef uint32_t* sizes = plan.vacant
    cdef uint32_t i, n = 0, largest = 1
    for i in range(tables):
        largest = max(largest, plan.size[i])
    memset(times, 0, 4 * (largest + 1))
    for i in range(tables):
        times[plan.size[i]] += 1
    for i in range(2, largest + 1):
        sizes[n] = i
        n += times[i] > 0
    dish.singles, dish.tables = times[1], tables - times[0]
    if dish.block:
        (<Header*>(pool.buckets + dish.block)).length = 0
    for i in range(n):
        if pool.used > pool.limit:
            pool.grow()
        insert_bucket(pool, dish, i + 1, sizes[i])
        pool.buckets[dish.block + i + 1].tables = times[sizes[i]]
    return 0


cdef inline uint64_t chance(double weight, double others) noexcept nogil:
    """weight / (weight + others), in units of 2^-32."""
    return <int64_t>(4294967296.0 * weight / (weight + others))


cdef int reseat_all(Pool pool, Stop* path, int k, Plan plan, uint64_t* state) except -1 nogil:
    """Resample a dish's tables in one step: spread them out, move c - 1 customers, and fold them up.

    A move takes constant time. It proposes a new table or that of a random other customer, and accepts a
    table of size n with probability (n - d) / n, which brings its weight from n down to n - d.
    """
    cdef Stop* stop = path + k
    cdef uint32_t c = stop.dish.customers, tables = spread(pool, stop.dish, plan), n_vacant = 0
    cdef uint32_t i, j, old, new, moves, alone
    cdef uint64_t bits, random = state[0], d = <int64_t>(4294967296.0 * stop.parameters.discount)
    cdef uint64_t opening = chance(new_weight(stop.restaurant, stop.parameters) * stop.lower, c - 1)
    cdef double reopen
    cdef int last
    for _ in range(c - 1):
        bits = random_bits(&random)
        i, j = ((bits >> 32) * c) >> 32, ((bits & 0xFFFFFFFFU) * (c - 1)) >> 32
        old, new = plan.table[i], plan.table[j + (j >= i)]
        bits = random_bits(&random)
        moves = (bits & 0xFFFFFFFFU) * (plan.size[new] - (new == old)) >= d
        alone = plan.size[old] == 1
        if (alone & moves) | (~alone & <uint32_t>(bits >> 32 < opening)):
            if pool.used > pool.limit:
                pool.grow()
            if not alone:
                new, moves = tables, 1
                if n_vacant:
                    n_vacant -= 1
                    new = plan.vacant[n_vacant]
                tables += new == tables
                plan.size[new] = 0
                stop.restaurant.tables += 1
                add_customer(pool, path, k - 1, k, &random)
            else:
                last = plan_closing(path, k, &reopen, &random)
                if bits >> 32 < chance(reopen, c - 1):
                    continue
                plan.vacant[n_vacant] = old
                n_vacant += 1
                stop.restaurant.tables -= 1
                close_as_planned(pool, path, last, k)
            opening = chance(new_weight(stop.restaurant, stop.parameters) * stop.lower, c - 1)
        plan.size[old] -= moves
        plan.size[new] += moves
        plan.table[i] = old + moves * (new - old)
    state[0] = random
    return fold(pool, stop.dish, plan, tables)


@cython.final
cdef class Franchise:
    """The seating of all orders, from (dishes, restaurants, context, suffix, parameters) for each.

    A dish of `crowd` customers or more is resampled as a whole. None has more than `tokens`.
    """

    cdef Tier tiers[MAX_ORDER]
    cdef Pool pool
    cdef Plan plan
    cdef uint64_t[::1] random
    cdef double base
    cdef int64_t crowd
    cdef list _arrays

    def __init__(self, tiers, Pool pool not None, uint64_t[::1] random, double base, tokens, int64_t crowd):
        cdef Dish[::1] dishes
        cdef Restaurant[::1] restaurants
        cdef const node_t[::1] context, suffix
        cdef const double[::1] parameters
        cdef uint32_t[:, ::1] plan = np.empty((3, min(tokens, BUDGET) + 1), np.uint32)
        self._arrays, self.pool, self.random, self.base, self.crowd = list(tiers), pool, random, base, crowd
        for k, (dishes, restaurants, context, suffix, parameters) in enumerate(self._arrays):
            self.tiers[k] = Tier(&dishes[0], &restaurants[0], &context[0], &suffix[0],
                                 <const Parameters*>&parameters[0], dishes.shape[0])
        self.plan = Plan(&plan[0, 0], &plan[1, 0], &plan[2, 0])
        self._arrays.append(plan)

    cdef inline void _trace(self, Stop* path, int k, node_t node) noexcept nogil:
        cdef const Tier* tier
        cdef int j
        for j in range(k, -1, -1):
            tier = &self.tiers[j]
            path[j].dish, path[j].restaurant = tier.dishes + node, tier.restaurants + tier.context[node]
            path[j].parameters = tier.parameters
            node = tier.suffix[node]
        path[0].lower = self.base
        refresh(path, 0, k)

    cdef inline void _prefetch(self, int k, node_t far, node_t near) noexcept nogil:
        """Fetch what two later n-grams need. What `near` points to was fetched when it was `far`."""
        cdef const Tier* tier = &self.tiers[k]
        cdef const Tier* parent = &self.tiers[max(k - 1, 0)]
        prefetch(self.pool.buckets + tier.dishes[far].block)
        far, near = tier.suffix[far], tier.suffix[near]
        prefetch(parent.dishes + far)
        prefetch(parent.context + far)
        prefetch(parent.suffix + far)
        prefetch(self.pool.buckets + parent.dishes[near].block)
        prefetch(self.pool.buckets + parent.dishes[near].block + 7)
        prefetch(parent.restaurants + parent.context[near])
        prefetch(self.tiers[max(k - 2, 0)].dishes + parent.suffix[near])
        keep_prefetches()

    def fill(self, int k, const uint32_t[::1] counts, Py_ssize_t first, Py_ssize_t start):
        """Seat customers until n-gram first + i has counts[i], from i = start on. Return where to go on."""
        cdef Stop path[MAX_ORDER]
        cdef int64_t budget = BUDGET, wanted
        cdef Dish* dish
        with nogil:
            while start < counts.shape[0] and budget > 0:
                wanted = counts[start]
                dish = self.tiers[k].dishes + first + start
                if start + 10 < counts.shape[0]:
                    self._prefetch(k, first + start + 10, first + start + 4)
                self._trace(path, k, first + start)
                while dish.customers < wanted and budget > 0:
                    if self.pool.used > self.pool.limit:
                        self.pool.grow()
                    add_customer(self.pool, path, k, k, &self.random[0])
                    budget -= 1
                start += dish.customers >= wanted
                budget -= 1
        return start

    def sweep(self, int k, Py_ssize_t start):
        """Reseat the customers of order k + 1, from n-gram `start` on. Return where to go on.

        An n-gram with c customers gets c - 1 moves, since its first customer has no choice.
        """
        cdef const Tier* tier = &self.tiers[k]
        cdef Stop path[MAX_ORDER]
        cdef node_t nodes[BATCH + 1]
        cdef uint64_t random = self.random[0]
        cdef int64_t budget = BUDGET, customers
        cdef int i, n
        with nogil:
            while start < tier.size and budget > 0:
                n = 0
                while start < tier.size and n < BATCH and budget > 0:
                    nodes[n], customers = start, tier.dishes[start].customers
                    n += customers > 1
                    budget -= customers
                    start += 1
                for i in range(n):
                    self._prefetch(k, nodes[min(i + 10, n - 1)], nodes[min(i + 4, n - 1)])
                    self._trace(path, k, nodes[i])
                    customers = path[k].dish.customers
                    if self.crowd <= customers <= BUDGET:
                        reseat_all(self.pool, path, k, self.plan, &random)
                        continue
                    for _ in range(min(customers - 1, <int64_t>BUDGET)):
                        if self.pool.used > self.pool.limit:
                            self.pool.grow()
                        reseat(self.pool, path, k, &random)
        self.random[0] = random
        return start


def add_tables(const Dish[::1] dishes, count_t[::1] sums):
    """Add each dish's number of tables to its sum."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(dishes.shape[0]):
            sums[i] += dishes[i].tables
