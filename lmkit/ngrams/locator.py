"""Find millions of n-grams that come in no order. The trie takes a search for each word, and a hash one."""

import os
from collections.abc import Callable

import numpy as np

from lmkit._core.arrays import Ids, Nodes
from lmkit._core.ngrams import KEY_BITS, HashedLevel
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace

_SLOT_BYTES = 16
_SLOTS_EACH = 1.4


def hashed_locator(trie: Trie, lookups: int, work: Workspace) -> Callable[[Ids], Nodes] | None:
    """Return a faster Trie.locate for about so many n-grams of the top order, all of whose words are known.

    As many of their first words as fit a key are looked up in a table. Return None if that would not pay,
    or if memory is short.
    """
    bits = max(trie.sizes[0] - 1, 1).bit_length()
    hashed = min(trie.order, KEY_BITS // bits)
    size = trie.sizes[hashed - 1]
    slots = int(size * _SLOTS_EACH) + 1
    if hashed < 2 or 2 * lookups < size or 4 * slots * _SLOT_BYTES > work.capacity or work.spilling:
        return None
    memory = work.scratch(2 * slots, np.uint64)
    work.each(lambda start, stop: memory[start:stop].fill(0), len(memory))
    # The seed is random, so that no file can be built to make its n-grams collide.
    table = HashedLevel(memory, bits, int.from_bytes(os.urandom(8), "little"))
    work.each(lambda start, stop: table.add(trie.rows(hashed - 1, start, stop), start), size)

    def locate(rows: Ids) -> Nodes:
        nodes = table.find(rows[:hashed])
        for k in range(hashed, len(rows)):
            nodes = trie.view.find(k, nodes, np.ascontiguousarray(rows[k]))
        return nodes

    return locate
