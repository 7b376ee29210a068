from collections.abc import Sequence

from lmkit._core.arrays import Ids
from lmkit._core.scorer import Scorer

class MixtureScorer(Scorer):
    def __init__(
        self, scorers: Sequence[Scorer], weights: Sequence[float], id_maps: Sequence[Ids]
    ) -> None: ...
    @property
    def scorers(self) -> tuple[Scorer, ...]: ...
