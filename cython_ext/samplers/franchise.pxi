"""Markov chain moves for the hierarchical Pitman-Yor model (Teh 2006): a restaurant for each context.

In every move, a customer who sits alone and would open a table again stays, and spares the orders below
their moves. That keeps detailed balance, and those orders have their own turn in the sweep.

Threads work on different groups of words (see lmkit/estimators/pitman_yor/grid.py). All that ties the groups
is the unigram restaurant, whose C customers and T tables enter the probability of the seating through

    d^T Gamma(theta / d + T) / Gamma(theta + C)

Each sweep unties them with auxiliary variables. If group j of n has C_j customers, and a = theta / n, draw

    x ~ d Gamma(theta / d + T)          (x = theta if d = 0)
    (m_1, ..., m_n) ~ Dirichlet(a + C_1, ..., a + C_n)

so that m_j is the group's share of the unigram distribution. Given these, that factor becomes the product of
(m_j^C_j x^T_j / Gamma(a + C_j)) over the groups. So they are independent, and within group j

    P(w) = m_j (c(w) - d t(w) + x base) / (a + C_j)

Integrating x and m out gives the first factor back, so the chain is exact.
"""

cdef enum:
    BUDGET = 1 << 20  # customers that one call of `fill` seats, and the most moves of a dish in a sweep
    MAX_GROUPS = 32

cdef struct Tier:
    Dish* dishes              # by n-gram
    Restaurant* restaurants   # by context
    const node_t* context
    const node_t* suffix
    const Parameters* parameters
    const int64_t* starts     # of the cells

# P(w|u) = share (c(uw) - discount t(uw) + (opening + slope t(u)) P(w|u')) / (strength + c(u))
cdef struct Weights:
    double discount, strength, opening, slope, share

# One group's part of the unigram restaurant.
cdef struct Group:
    Restaurant restaurant
    Weights weights
    uint64_t random

# An n-gram, or one of its suffixes.
cdef struct Stop:
    Dish* dish
    Restaurant* restaurant
    Weights weights
    double lower      # P(w|u')
    uint32_t leaving  # the customer who would leave, if a table of the order above closed

# One dish, customer by customer.
cdef struct Plan:
    uint32_t* table   # of each customer
    uint32_t* size    # of each table
    uint32_t* vacant  # a stack of the tables of size 0


cdef double draw_gamma(double shape, uint64_t* random) noexcept nogil:
    """Marsaglia and Tsang's method (2000), for a shape of at least 1."""
    cdef double scale = shape - 1.0 / 3, normal, cube
    while True:
        normal = sqrt(-2 * log(1 - uniform(random)))
        normal *= cos(2 * M_PI * uniform(random))
        cube = 1 + normal / sqrt(9 * scale)
        cube *= cube * cube
        if cube > 0 and log(1 - uniform(random)) < normal * normal / 2 + scale * (1 - cube + log(cube)):
            return scale * cube


cdef inline Weights weights_of(const Parameters* p) noexcept nogil:
    return Weights(p.discount, p.strength, p.strength, p.discount, 1)


cdef inline double stop_weight(const Stop* stop, uint32_t tables) noexcept nogil:
    """The weight of a new table in a restaurant with so many, before it draws its word."""
    return stop.weights.opening + stop.weights.slope * tables


cdef inline double predict_at(const Stop* stop, uint32_t left, uint32_t closed, double lower) noexcept nogil:
    """P(w|u) given P(w|u'), were so many of the dish's customers to leave and of its tables to close."""
    cdef uint32_t customers = stop.restaurant.customers - left
    cdef double own = (stop.dish.customers - left) - stop.weights.discount * (stop.dish.tables - closed)
    if not customers:
        return lower
    return ((own + stop_weight(stop, stop.restaurant.tables - closed) * lower)
            * (stop.weights.share / (stop.weights.strength + customers)))


cdef inline bint seat_at(Pool pool, Stop* stop, uint64_t* random) noexcept nogil:
    """Add a customer. Return whether it opens a table, which is then a customer of the order below."""
    cdef double own = stop.dish.customers - stop.weights.discount * stop.dish.tables
    cdef double x = uniform(random) * (own + stop_weight(stop, stop.restaurant.tables) * stop.lower)
    if x < own:
        join_table(pool, stop.dish, stop.restaurant, stop.weights.discount, x)
        return False
    open_table(stop.dish, stop.restaurant)
    return True


cdef inline void refresh(Stop* path, int first, int k) noexcept nogil:
    """Bring `lower` up to date after a change of path[first:k]."""
    cdef int j
    for j in range(first, k):
        path[j + 1].lower = predict_at(path + j, 0, 0, path[j].lower)


cdef inline void add_customer(Pool pool, Stop* path, int k, int top, uint64_t* random) noexcept nogil:
    while k >= 0 and seat_at(pool, path + k, random):
        k -= 1
    refresh(path, max(k, 0), top)


cdef inline int plan_closing(Stop* path, int k, double* weight, uint64_t* random) noexcept nogil:
    """Choose who would leave the orders below, were a table of path[k] to close. Change no seating.

    Set the weight of opening that table again, and return the lowest order that would lose a customer.
    """
    cdef int j, last = k
    cdef bint closes = True
    while last and closes:
        last -= 1
        path[last].leaving = below(random, path[last].dish.customers)
        closes = path[last].leaving < path[last].dish.singles
    cdef double lower = path[last].lower
    for j in range(last, k):
        lower = predict_at(path + j, 1, path[j].leaving < path[j].dish.singles, lower)
    weight[0] = stop_weight(path + k, path[k].restaurant.tables - 1) * lower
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
        if seat_at(pool, stop, random):
            add_customer(pool, path, k - 1, k, random)
        return
    last = plan_closing(path, k, &reopen, random)
    own = (stop.dish.customers - 1) - stop.weights.discount * (stop.dish.tables - 1)
    x = uniform(random) * (own + reopen)
    if x < own:
        leave_table(pool, stop.dish, stop.restaurant, customer)
        join_table(pool, stop.dish, stop.restaurant, stop.weights.discount, x)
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


cdef inline void fold(Pool pool, Dish* dish, Plan plan, uint32_t tables) noexcept nogil:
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
        insert_bucket(pool, dish, i + 1, sizes[i])
        pool.buckets[dish.block + i + 1].tables = times[sizes[i]]


cdef inline uint64_t chance(double weight, double others) noexcept nogil:
    """weight / (weight + others), in units of 2^-32."""
    return <int64_t>(4294967296.0 * weight / (weight + others))


cdef void reseat_all(Pool pool, Stop* path, int k, Plan plan, uint64_t* state) noexcept nogil:
    """Resample a dish's tables in one step: spread them out, move c - 1 customers, and fold them up.

    A move takes constant time. It proposes a new table or that of a random other customer, and accepts a
    table of size n with probability (n - d) / n, which brings its weight from n down to n - d.
    """
    cdef Stop* stop = path + k
    cdef uint32_t c = stop.dish.customers, tables = spread(pool, stop.dish, plan), n_vacant = 0
    cdef uint32_t i, j, old, new, moves, alone
    cdef uint64_t bits, random = state[0], d = <int64_t>(4294967296.0 * stop.weights.discount)
    cdef uint64_t opening = chance(stop_weight(stop, stop.restaurant.tables) * stop.lower, c - 1)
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
            opening = chance(stop_weight(stop, stop.restaurant.tables) * stop.lower, c - 1)
        plan.size[old] -= moves
        plan.size[new] += moves
        plan.table[i] = old + moves * (new - old)
    state[0] = random
    fold(pool, stop.dish, plan, tables)


@cython.final
cdef class Franchise:
    """The seating of all orders, from (dishes, restaurants, context, suffix, parameters) for each.

    `starts` and `groups` are those of a Grid, and the pool has room for its buckets. A dish of `crowd`
    customers or more is resampled as a whole. None has more than `largest`.
    """

    cdef Tier tiers[MAX_ORDER]
    cdef Group groups[MAX_GROUPS]
    cdef int order, n_groups
    cdef const uint8_t[::1] group_of
    cdef Pool pool
    cdef uint64_t[::1] random
    cdef double base
    cdef int64_t largest, crowd
    cdef list _arrays

    def __init__(self, tiers, const int64_t[:, ::1] starts, const uint8_t[::1] groups, Pool pool not None,
                 uint64_t[::1] random, double base, int64_t largest, int64_t crowd):
        cdef Dish[::1] dishes
        cdef Restaurant[::1] restaurants
        cdef const node_t[::1] context, suffix
        cdef const double[::1] parameters
        self._arrays, self.pool, self.random, self.base, self.crowd = list(tiers), pool, random, base, crowd
        self.order, self.n_groups = len(self._arrays), <int>sqrt(starts.shape[1])
        self.group_of, self.largest = groups, min(largest, <int64_t>BUDGET)
        if self.n_groups > MAX_GROUPS:
            raise ValueError("there are too many groups")
        for k, (dishes, restaurants, context, suffix, parameters) in enumerate(self._arrays):
            self.tiers[k] = Tier(&dishes[0], &restaurants[0], &context[0], &suffix[0],
                                 <const Parameters*>&parameters[0], &starts[k, 0])
        self._arrays.append(starts)

    cdef inline void _begin(self, Stop* path, Restaurant* unigrams, Weights weights) noexcept nogil:
        """Fill in what the paths of all n-grams share."""
        cdef int k
        path[0].restaurant, path[0].weights, path[0].lower = unigrams, weights, self.base
        for k in range(1, self.order):
            path[k].weights = weights_of(self.tiers[k].parameters)

    cdef inline void _trace(self, Stop* path, int k, node_t node) noexcept nogil:
        cdef const Tier* tier
        cdef int j
        for j in range(k, 0, -1):
            tier = &self.tiers[j]
            path[j].dish, path[j].restaurant = tier.dishes + node, tier.restaurants + tier.context[node]
            node = tier.suffix[node]
        path[0].dish = self.tiers[0].dishes + node
        refresh(path, 0, k)

    cdef inline void _prefetch(self, int k, node_t node, node_t last) noexcept nogil:
        """Fetch what two later n-grams need. What `near` points to was fetched when it was `far`."""
        cdef const Tier* tier = &self.tiers[k]
        cdef const Tier* parent = &self.tiers[max(k - 1, 0)]
        cdef node_t far = min(node + 10, last), near = min(node + 4, last)
        prefetch(self.pool.buckets + tier.dishes[far].block)
        prefetch(tier.restaurants + tier.context[far])
        far, near = tier.suffix[far], tier.suffix[near]
        prefetch(parent.dishes + far)
        prefetch(parent.context + far)
        prefetch(parent.suffix + far)
        prefetch(self.pool.buckets + parent.dishes[near].block)
        prefetch(parent.restaurants + parent.context[near])
        prefetch(self.tiers[max(k - 2, 0)].dishes + parent.suffix[near])
        keep_prefetches()

    def fill(self, int k, const uint32_t[::1] counts, Py_ssize_t start):
        """Seat customers until n-gram i has counts[i], from i = start on. Return where to go on."""
        cdef Stop path[MAX_ORDER]
        cdef int64_t budget = BUDGET
        cdef Dish* dish
        with nogil:
            self._begin(path, self.tiers[0].restaurants, weights_of(self.tiers[0].parameters))
            while start < counts.shape[0] and budget > 0:
                dish = self.tiers[k].dishes + start
                if counts[start]:
                    self._prefetch(k, start, counts.shape[0] - 1)
                    self._trace(path, k, start)
                while dish.customers < counts[start] and budget > 0:
                    add_customer(self.pool, path, k, k, &self.random[0])
                    budget -= 1
                start += dish.customers >= counts[start]
                budget -= 1
        return start

    def part_unigrams(self):
        """Give each group a part of the unigram restaurant, and a random stream, for one sweep."""
        cdef const Tier* tier = &self.tiers[0]
        cdef uint64_t* random = &self.random[0]
        cdef double d = tier.parameters.discount, theta = tier.parameters.strength, x = theta, total = 0
        cdef Group* group
        cdef Py_ssize_t i
        for i in range(self.n_groups):
            self.groups[i] = Group(Restaurant(0, 0), weights_of(tier.parameters), random_bits(random))
        for i in range(self.group_of.shape[0]):
            group = &self.groups[self.group_of[i]]
            group.restaurant.customers += tier.dishes[i].customers
            group.restaurant.tables += tier.dishes[i].tables
        if self.n_groups == 1 or not tier.restaurants.customers:
            return
        if d > 1e-30 * theta:  # Otherwise x is theta to the last bit.
            x = d * draw_gamma(theta / d + tier.restaurants.tables, random)
        for i in range(self.n_groups):
            group = &self.groups[i]
            group.weights = Weights(d, theta / self.n_groups, x, 0, 0)
            if group.restaurant.customers:
                group.weights.share = draw_gamma(group.weights.strength + group.restaurant.customers, random)
            elif theta:  # Gamma(a) is Gamma(a + 1) U^(1 / a).
                group.weights.share = draw_gamma(group.weights.strength + 1, random)
                group.weights.share *= uniform(random) ** (1 / group.weights.strength)
            total += group.weights.share
        for i in range(self.n_groups):
            self.groups[i].weights.share /= total

    def join_unigrams(self):
        cdef Restaurant* whole = self.tiers[0].restaurants
        cdef int i
        whole[0] = Restaurant(0, 0)
        for i in range(self.n_groups):
            whole.customers += self.groups[i].restaurant.customers
            whole.tables += self.groups[i].restaurant.tables

    def reseat(self, int row, int column):
        """Reseat the customers of one cell, from the top order down.

        An n-gram with c customers gets c - 1 moves, since its first customer has no choice.
        """
        cdef Group group = self.groups[column]  # The copy shares no cache line with another thread.
        cdef Stop path[MAX_ORDER]
        cdef int64_t node, stop, customers, room = self.largest + 1
        cdef int k, cell = row * self.n_groups + column
        cdef uint64_t random = group.random
        cdef uint32_t* memory = <uint32_t*>malloc(3 * room * sizeof(uint32_t))
        if not memory:
            raise MemoryError
        cdef Plan plan = Plan(memory, memory + room, memory + 2 * room)
        with nogil:
            self._begin(path, &group.restaurant, group.weights)
            for k in range(self.order - 1, -1, -1):
                stop = self.tiers[k].starts[cell + 1]
                for node in range(self.tiers[k].starts[cell], stop):
                    self._prefetch(k, node, stop - 1)
                    customers = self.tiers[k].dishes[node].customers
                    if customers < 2:
                        continue
                    self._trace(path, k, node)
                    if self.crowd <= customers <= BUDGET:
                        reseat_all(self.pool, path, k, plan, &random)
                        continue
                    for _ in range(min(customers - 1, <int64_t>BUDGET)):
                        reseat(self.pool, path, k, &random)
            free(memory)
        group.random = random
        self.groups[column] = group


def add_tables(const Dish[::1] dishes, count_t[::1] sums):
    """Add each dish's number of tables to its sum."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(dishes.shape[0]):
            sums[i] += dishes[i].tables
