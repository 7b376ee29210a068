from collections.abc import Sequence

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths, Nodes, Unsigned
from lmkit._core.ngrams import TrieView
from lmkit._core.scorers import Scorer

def discount(
    first_child: Unsigned,
    counts: Unsigned,
    keep: Lengths | None,
    discounts: Doubles,
    escape: float,
    fixed_extra: float,
    interpolate: bool,
    least_unseen: float,
    probs: Floats | Doubles,
    weights: Floats,
    cut: Doubles | None,
    mean_cut: float,
) -> None: ...
def normalise(first_child: Unsigned, lower: Floats, probs: Floats, weights: Floats) -> None: ...
def describe_contexts(
    first_child: Unsigned, counts: Unsigned, keep: Lengths | None, contexts: Nodes, out: Doubles
) -> None: ...
def sums_by_row(values: Floats, rows: Ids, n_rows: int) -> Floats: ...
def adam_step(values: Floats, gradient: Floats, moments: Floats, rate: float, decay: float) -> None: ...

proposals_a_word: int

class Exchange:
    def __init__(self, sides: Sequence[tuple[Nodes, Ids, Floats]], classes: Ids, size: int) -> None: ...
    def propose(self, start: int, out: Ids) -> None: ...
    def move(self, start: int, proposals: Ids) -> int: ...

lanes: int
max_rank: int

def randomise(factor: Floats, rank: int, seed: int) -> None: ...
def update(
    starts: Nodes,
    columns: Ids,
    values: Floats,
    bounds: Nodes,
    own: Floats,
    other: Floats,
    scales: Floats,
    prior: Floats,
    out: Floats,
    sums: Floats,
) -> None: ...
def place(
    factor: Floats, totals: Doubles, bounds: Nodes, scales: Floats, out: Array, offset: int
) -> None: ...
def encode(staged: Array, out: Array, weights: Doubles) -> None: ...
def add_up(vectors: Array, weights: Doubles, bounds: Nodes, sums: Doubles) -> None: ...
def dots(vectors: Array, bounds: Nodes, sums: Doubles, out: Doubles) -> None: ...
def sample_text(trie: TrieView, running_sums: Sequence[Doubles], length: int, seed: int) -> Ids: ...

class Proposer:
    def __init__(
        self,
        teacher: Scorer,
        seen: TrieView,
        lower: TrieView,
        lower_probs: Floats,
        by_prob: Ids,
        least_tried: float,
        least_gain: float,
        least_joint: float,
    ) -> None: ...
    def propose(
        self, rows: Ids, shorter: Ids, seen_nodes: Nodes, mass: Floats
    ) -> tuple[Ids, Ids, Floats]: ...

def nearest_codes(column: Floats, values: Floats) -> tuple[Array, float]: ...
def write_blocks(
    keys: Ids,
    probs: Array,
    prob_bits: int,
    backoffs: Array | None,
    backoff_bits: int,
    first_child: Ids | None,
    usual: Sequence[int],
) -> tuple[Array, Array]: ...
