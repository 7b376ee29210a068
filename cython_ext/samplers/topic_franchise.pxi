"""Gibbs sampling of topics and seatings together.

Each context u has a restaurant for each topic, whose tables are customers of a restaurant that all topics
share. A shared table remembers the topic that opened it, and is a customer of that topic's restaurant in u'.

Each n-gram and each context owns a run of slots, one for each topic that it could have at once. The topics
that it has now come first, in any order.
"""

NGRAM = np.dtype([("start", "u4"), ("own", "u2"), ("shared", "u2"), ("customers", "u4"), ("tables", "u4")])
CONTEXT = np.dtype([("start", "u4"), ("used", "u4")])

cdef enum:
    BATCH = 16

cdef struct Ngram:
    uint32_t start       # of its slots; they end where the next n-gram's start
    uint16_t own         # how many topics have it as a dish
    uint16_t shared      # how many topics have opened shared tables for it
    uint32_t customers   # at all those shared tables
    uint32_t tables

cdef struct Context:
    uint32_t start
    uint32_t used

cdef struct Menu:  # by n-gram slot
    uint16_t* topics
    Dish* dishes
    const Parameters* parameters

cdef struct Order:
    const node_t* context
    const node_t* suffix
    Ngram* ngrams
    Menu own
    Menu shared
    Context* contexts
    Restaurant* commons        # by context: the shared restaurant
    uint16_t* topics           # by context slot
    Restaurant* restaurants

# A token's n-gram, or one of its suffixes.
cdef struct TopicStop:
    Ngram* ngram
    Context* context
    Restaurant* common


cdef inline uint32_t find(const uint16_t* topics, uint32_t n, int topic) noexcept nogil:
    """The place of a topic in a list, or n."""
    cdef uint32_t i = 0
    while i < n and topics[i] != topic:
        i += 1
    return i


cdef inline void drop_dish(const Menu* menu, uint32_t slot, uint32_t last) noexcept nogil:
    """Fill an empty dish's slot with the last one. The empty one keeps its block."""
    menu.topics[slot] = menu.topics[last]
    menu.dishes[slot], menu.dishes[last] = menu.dishes[last], menu.dishes[slot]


@cython.final
cdef class TopicFranchise:
    """The seating of all orders. Token i is n-gram nodes[i] of order depths[i], which is 0 for <s>."""

    cdef Order orders[MAX_ORDER]
    cdef Pool pool
    cdef Documents documents
    cdef const node_t[::1] nodes
    cdef const uint8_t[::1] depths
    cdef uint64_t[::1] random
    cdef float[:, ::1] scratch
    cdef double base
    cdef list _arrays

    def __init__(self, orders, Documents documents not None, nodes, depths, Pool pool not None, random, base):
        cdef const node_t[::1] context, suffix
        cdef Ngram[::1] ngrams
        cdef Context[::1] contexts
        cdef Restaurant[::1] commons, restaurants
        cdef uint16_t[::1] topics
        cdef Order* order
        self._arrays, self.documents, self.nodes, self.depths = list(orders), documents, nodes, depths
        self.pool, self.random, self.base = pool, random, base
        self.scratch = np.zeros((2, documents.width), np.float32)
        for k, each in enumerate(self._arrays):
            order = &self.orders[k]
            context, suffix, ngrams, contexts = each.context, each.suffix, each.ngrams, each.contexts
            commons, restaurants, topics = each.shared.restaurants, each.own.restaurants, each.context_topics
            order.context, order.suffix, order.ngrams = &context[0], &suffix[0], &ngrams[0]
            order.contexts, order.commons = &contexts[0], &commons[0]
            order.topics, order.restaurants = &topics[0], &restaurants[0]
            order.own = self._menu(each.own_topics, each.own.dishes, each.own.parameters)
            order.shared = self._menu(each.shared_topics, each.shared.dishes, each.shared.parameters)

    cdef Menu _menu(self, uint16_t[::1] topics, Dish[::1] dishes, const double[::1] parameters):
        return Menu(&topics[0], &dishes[0], <const Parameters*>&parameters[0])

    cdef bint _remove(self, const TopicStop* path, int k, int topic, uint64_t* random) noexcept nogil:
        """Remove a customer of a topic from path[k]. Return False if the books are wrong."""
        cdef const Order* order
        cdef Ngram* ngram
        cdef Context* context
        cdef Dish* dish
        cdef uint32_t slot, place, customer, last
        cdef bint closes
        while k >= 0:
            order, ngram, context = &self.orders[k], path[k].ngram, path[k].context
            slot = ngram.start + find(order.own.topics + ngram.start, ngram.own, topic)
            if slot == ngram.start + ngram.own:
                return False
            place = context.start + find(order.topics + context.start, context.used, topic)
            dish = order.own.dishes + slot
            closes = leave_table(self.pool, dish, order.restaurants + place, below(random, dish.customers))
            if not closes:
                break
            if not dish.customers:
                ngram.own -= 1
                drop_dish(&order.own, slot, ngram.start + ngram.own)
            if not order.restaurants[place].customers:
                context.used -= 1
                last = context.start + context.used
                order.topics[place], order.restaurants[place] = order.topics[last], order.restaurants[last]
                order.restaurants[last] = Restaurant(0, 0)
            if not ngram.customers:
                return False
            customer, slot = below(random, ngram.customers), ngram.start
            while customer >= order.shared.dishes[slot].customers:
                customer -= order.shared.dishes[slot].customers
                slot += 1
            dish, topic = order.shared.dishes + slot, order.shared.topics[slot]
            ngram.customers -= 1
            if not leave_table(self.pool, dish, path[k].common, customer):
                break
            ngram.tables -= 1
            if not dish.customers:
                ngram.shared -= 1
                drop_dish(&order.shared, slot, ngram.start + ngram.shared)
            k -= 1
        return True

    cdef bint _add(self, const TopicStop* path, int top, int topic, uint64_t* random) noexcept nogil:
        """Seat a customer of a topic at path[top]. Return False if the books are wrong."""
        cdef uint32_t slots[MAX_ORDER]
        cdef uint32_t places[MAX_ORDER]
        cdef double below_shared[MAX_ORDER]
        cdef double below_own[MAX_ORDER]
        cdef const Order* order
        cdef Ngram* ngram
        cdef Context* context
        cdef Dish pooled
        cdef double p = self.base, x, own, opening
        cdef uint32_t slot
        cdef int k
        for k in range(top + 1):
            order, ngram, context = &self.orders[k], path[k].ngram, path[k].context
            slots[k] = ngram.start + find(order.own.topics + ngram.start, ngram.own, topic)
            places[k] = context.start + find(order.topics + context.start, context.used, topic)
            if slots[k] == ngram[1].start or places[k] == context[1].start:
                return False
            below_shared[k], pooled = p, Dish(ngram.customers, ngram.tables, 0, 0)
            below_own[k] = predict(&pooled, path[k].common, order.shared.parameters, p)
            p = predict(order.own.dishes + slots[k], order.restaurants + places[k], order.own.parameters,
                        below_own[k])
        for k in range(top, -1, -1):
            order, ngram, context = &self.orders[k], path[k].ngram, path[k].context
            order.own.topics[slots[k]] = order.topics[places[k]] = topic
            ngram.own += slots[k] == ngram.start + ngram.own
            context.used += places[k] == context.start + context.used
            if not seat(self.pool, order.own.dishes + slots[k], order.restaurants + places[k],
                        order.own.parameters, below_own[k], random):
                break
            pooled = Dish(ngram.customers, ngram.tables, 0, 0)
            own = own_weight(&pooled, order.shared.parameters)
            opening = new_weight(path[k].common, order.shared.parameters) * below_shared[k]
            x = uniform(random) * (own + opening)
            ngram.customers += 1
            if x < own:
                for slot in range(ngram.start, ngram.start + ngram.shared):
                    own = own_weight(order.shared.dishes + slot, order.shared.parameters)
                    if x < own or slot + 1 == ngram.start + ngram.shared:
                        join_table(self.pool, order.shared.dishes + slot, path[k].common,
                                   order.shared.parameters.discount, x)
                        return True
                    x -= own
            slot = ngram.start + find(order.shared.topics + ngram.start, ngram.shared, topic)
            if slot == ngram[1].start:
                return False
            order.shared.topics[slot] = topic
            ngram.shared += slot == ngram.start + ngram.shared
            ngram.tables += 1
            open_table(order.shared.dishes + slot, path[k].common)
        return True

    cdef int _draw(self, const TopicStop* path, int top, int fallback, uint64_t* random) noexcept nogil:
        """Draw a topic in proportion to (n_doc,k + gamma beta_k) P(w|u,k)."""
        cdef float* p = &self.scratch[0, 0]
        cdef float* shares = &self.scratch[1, 0]
        cdef const Order* order
        cdef const Ngram* ngram
        cdef const Restaurant* restaurant
        cdef const Dish* dish
        cdef Dish pooled
        cdef float own, gamma, d, theta, share
        cdef int k, j, topic, width = self.documents.width
        cdef uint32_t slot
        for j in range(width):
            p[j] = self.base
        for k in range(top + 1):
            order, ngram, restaurant = &self.orders[k], path[k].ngram, path[k].common
            if not restaurant.customers:
                continue
            pooled = Dish(ngram.customers, ngram.tables, 0, 0)
            share = 1 / (order.shared.parameters.strength + restaurant.customers)
            own = own_weight(&pooled, order.shared.parameters) * share
            gamma = new_weight(restaurant, order.shared.parameters) * share
            for j in range(width):
                p[j] = own + gamma * p[j]
            d, theta = order.own.parameters.discount, order.own.parameters.strength
            for slot in range(path[k].context.start, path[k].context.start + path[k].context.used):
                topic, restaurant = order.topics[slot], order.restaurants + slot
                share = shares[topic] = <float>1 / (theta + <int>restaurant.customers)
                p[topic] *= (theta + d * <int>restaurant.tables) * share
            for slot in range(ngram.start, ngram.start + ngram.own):
                topic, dish = order.own.topics[slot], order.own.dishes + slot
                p[topic] += (<int>dish.customers - d * <int>dish.tables) * shares[topic]
        for j in range(width):
            p[j] *= self.documents.counts[j] + self.documents.prior[j]
        return draw_topic(p, width, fallback, random)

    cdef void _trace(self, TopicStop (*paths)[MAX_ORDER], Py_ssize_t start, int n) noexcept nogil:
        """Find the paths of n tokens, and fetch their slots."""
        cdef const Order* order
        cdef node_t node, context
        cdef int i, k
        for i in range(n):
            node = self.nodes[start + i]
            for k in range(self.depths[start + i] - 1, -1, -1):
                order = &self.orders[k]
                context = order.context[node]
                paths[i][k] = TopicStop(order.ngrams + node, order.contexts + context,
                                        order.commons + context)
                prefetch(paths[i][k].ngram)
                prefetch(paths[i][k].context)
                prefetch(paths[i][k].common)
                node = order.suffix[node]
            if start + i + BATCH < self.documents.size and self.depths[start + i + BATCH]:
                order = &self.orders[self.depths[start + i + BATCH] - 1]
                prefetch(order.context + self.nodes[start + i + BATCH])
                prefetch(order.suffix + self.nodes[start + i + BATCH])

    cdef inline void _prefetch(self, const TopicStop* path, int depth) noexcept nogil:
        cdef const Order* order
        cdef int k
        for k in range(depth):
            order = &self.orders[k]
            prefetch(order.own.topics + path[k].ngram.start)
            prefetch(order.own.dishes + path[k].ngram.start)
            prefetch(order.own.dishes + path[k].ngram.start + 4)
            prefetch(order.shared.topics + path[k].ngram.start)
            prefetch(order.shared.dishes + path[k].ngram.start)
            prefetch(order.topics + path[k].context.start)
            prefetch(order.restaurants + path[k].context.start)
            prefetch(order.restaurants + path[k].context.start + 8)
        keep_prefetches()

    def sweep(self, Py_ssize_t start, Py_ssize_t stop, bint filling):
        """Draw a topic and a seat for each token of a range. One without a topic has no seat yet.

        If `filling`, no token has a seat, and those with a topic just get one. Return False if the seating
        does not fit the text, which only a forged checkpoint can cause.
        """
        cdef TopicStop paths[BATCH][MAX_ORDER]
        cdef Documents documents = self.documents
        cdef uint64_t random = self.random[0]
        cdef int i, n, top, topic
        cdef bint sound = True
        with nogil:
            while start < stop and sound:
                n = min(start + BATCH, stop, documents.turn_to(start, &random)) - start
                self._trace(paths, start, n)
                for i in range(n):
                    if i + 2 < n:
                        self._prefetch(paths[i + 2], self.depths[start + i + 2])
                    top, topic = self.depths[start + i] - 1, documents.topics[start + i]
                    if top < 0 or (filling and topic == NO_TOPIC):
                        continue
                    if self.pool.used > self.pool.limit:
                        self.pool.grow()
                    if not filling:
                        if topic != NO_TOPIC:
                            documents.counts[topic] -= 1
                            sound &= self._remove(paths[i], top, topic, &random)
                        topic = self._draw(paths[i], top, 0 if topic == NO_TOPIC else topic, &random)
                        documents.topics[start + i] = topic
                        documents.counts[topic] += 1
                    sound &= self._add(paths[i], top, topic, &random)
                start += n
            if stop == documents.size and sound:
                documents.turn_to(stop, &random)
        self.random[0] = random
        return sound


def add_sample(const int64_t[::1] keys, const float[:, ::1] sums, const Ngram[::1] ngrams,
               const uint16_t[::1] topics, const Dish[::1] dishes, int n_topics):
    """Return keys and sums with the topics' dishes added.

    A key is n-gram * n_topics + topic, and keys rise. sums[i] holds the customers and tables of keys[i].
    """
    cdef Py_ssize_t node, slot, j, old = 0, n = 0, size = keys.shape[0], live = 0
    cdef int64_t key
    for node in range(ngrams.shape[0]):
        live += ngrams[node].own
    new_keys, new_sums = np.empty(size + live, np.int64), np.empty((size + live, 2), np.float32)
    cdef int64_t[::1] out_keys = new_keys
    cdef float[:, ::1] out = new_sums
    cdef int64_t[::1] by_topic = np.empty(n_topics, np.int64)
    with nogil:
        for node in range(ngrams.shape[0] + 1):
            live = ngrams[node].own if node < ngrams.shape[0] else 0
            for j in range(live):  # an insertion sort
                slot = ngrams[node].start + j
                while j and topics[by_topic[j - 1]] > topics[slot]:
                    by_topic[j] = by_topic[j - 1]
                    j -= 1
                by_topic[j] = slot
            for j in range(live + 1):
                key = node * n_topics + (topics[by_topic[j]] if j < live else n_topics)
                while old < size and keys[old] < key:
                    out_keys[n], out[n, 0], out[n, 1] = keys[old], sums[old, 0], sums[old, 1]
                    old, n = old + 1, n + 1
                if j < live:
                    out_keys[n] = key
                    out[n, 0], out[n, 1] = dishes[by_topic[j]].customers, dishes[by_topic[j]].tables
                    if old < size and keys[old] == key:
                        out[n, 0] += sums[old, 0]
                        out[n, 1] += sums[old, 1]
                        old += 1
                    n += 1
    return new_keys[:n], new_sums[:n]
