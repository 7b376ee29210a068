from lmkit._core.arrays import Array, Floats, Nodes

no_topic: int

def padded(n_topics: int) -> int: ...

class Documents:
    def __init__(
        self, topics: Array, starts: Nodes, prior: Floats, tables: Nodes, restaurants: Array
    ) -> None: ...
