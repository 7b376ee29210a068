from collections.abc import Sequence

from lmkit._core.arrays import Doubles, Ids
from lmkit._core.trie import TrieView

def babble(trie: TrieView, running_sums: Sequence[Doubles], length: int, seed: int) -> Ids: ...
