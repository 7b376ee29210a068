from typing import final

from lmkit._core.kenlm_tables import Search
from lmkit._core.kenlm_words import HashedLexicon
from lmkit._core.scorer import Scorer

@final
class KenlmScorer(Scorer):
    def __init__(self, search: Search, words: HashedLexicon) -> None: ...
