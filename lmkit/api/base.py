"""What the methods of `Model` share."""

from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.errors import UsageError
from lmkit.formats.opening import OpenModel
from lmkit.scoring.batches import Scoring


class ModelBase:
    def __init__(self, _model: OpenModel) -> None:
        if not isinstance(_model, OpenModel):
            raise UsageError(
                "a Model is not made directly; open a file with lmkit.load(path), or call lmkit.train"
            )
        self._model = _model

    def _scoring(self, text: TextKeywords, static: bool = False, cache: bool | float = False) -> Scoring:
        return Scoring.of(self._model, TextOptions.of(text), static, cache)
