from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths, Nodes
from lmkit._core.lexicon import Lexicon, ShortWords

def find_title(data: bytes) -> int: ...
def read_number(field: bytes) -> float | None: ...
def read_entries(
    lexicon: Lexicon, shortcut: ShortWords | None, data: bytes, order: int, first_line: int
) -> tuple[Ids, int]: ...
def read_count_lines(lexicon: Lexicon, data: bytes) -> tuple[Ids, Lengths, Array, int]: ...

class LineWriter:
    def __init__(self, lexicon: Lexicon) -> None: ...
    def arpa(self, rows: Ids, log_probs: Floats, log_backoffs: Floats | None) -> memoryview: ...
    def counts(self, rows: Ids, counts: Array) -> memoryview: ...

def line_totals(ids: Ids, ends: Nodes, scores: Floats, lengths: Lengths) -> Doubles: ...
def sentence_bytes(text: bytes, ends: Nodes) -> int: ...
def score_lines(
    ids: Ids,
    ends: Nodes,
    scores: Floats,
    lengths: Lengths,
    *,
    json: bool,
    text: bytes | None = None,
    typed: Lexicon | None = None,
    typed_ids: Ids | None = None,
) -> memoryview: ...
def table_rows(
    lines: Nodes,
    positions: Nodes,
    spellings: Lexicon,
    words: Ids,
    surprisals: Doubles,
    orders: Lengths,
    unknown: Lengths,
    *,
    json: bool,
) -> memoryview: ...
