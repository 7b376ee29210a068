from lmkit._core.lexicon import Lexicon
from lmkit.runtime.arrays import Array, Ids, Lengths

def read_count_lines(lexicon: Lexicon, data: bytes) -> tuple[Ids, Lengths, Array, int]: ...
