from lmkit._core.arrays import Ids
from lmkit._core.lexicon import Lexicon

def token_lines(lexicon: Lexicon, ids: Ids) -> bytes: ...
