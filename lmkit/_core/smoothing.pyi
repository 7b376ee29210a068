from lmkit._core.arrays import Doubles, Floats, Lengths, Nodes, Unsigned

def discount(
    first_child: Unsigned,
    counts: Unsigned,
    keep: Lengths | None,
    discounts: Doubles,
    escape: float,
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
