from collections.abc import Callable, Iterator

from lmkit._core.arrays import Floats, Ids, Lengths
from lmkit._core.scorer import BackoffScorer
from lmkit._core.tokenizer import Tokenizer
from lmkit.text.sources import Sentence

class SentenceScorer:
    def __init__(
        self,
        tokenizer: Tokenizer,
        backoff: BackoffScorer | None,
        score_ids: Callable[[Ids], tuple[Floats, Lengths]],
    ) -> None: ...
    def _ids(self, sentence: Sentence, bos: bool, eos: bool) -> Ids: ...
    def score(self, sentence: Sentence, bos: bool = True, eos: bool = True) -> float: ...
    def perplexity(self, sentence: Sentence) -> float: ...
    def full_scores(
        self, sentence: Sentence, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]: ...
