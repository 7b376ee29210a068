from array import array
from collections.abc import Iterator
from typing import Any, final

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Nodes
from lmkit._core.scorers import Scorer

_Word = tuple[bytes, int, int, int, bool, float, float]

@final
class Histories:
    def __new__(cls, scorer: Scorer | None, alpha: float, log_unknown_share: float) -> Histories: ...

@final
class Ranking: ...

@final
class SpellingTree:
    def __new__(cls, words: list[bytes], tokens: Ids, estimates: Floats) -> SpellingTree: ...

@final
class Texts:
    def __new__(cls, texts: list[bytes]) -> Texts: ...

@final
class Labels:
    def __new__(
        cls,
        spellings: list[bytes],
        folded: list[bytes],
        tokens: list[list[int]] | None,
        space: int,
        may_split: bool,
    ) -> Labels: ...

@final
class Columns:
    def __new__(cls, labels: Array, blank: int) -> Columns: ...

@final
class PhraseMatcher:
    largest_advance: float
    def __new__(cls, phrases: list[bytes], weights: Doubles, growth: float) -> PhraseMatcher: ...
    def total(self, text: bytes) -> float: ...
    def state_after(self, state: int, text: bytes) -> int: ...
    def gains(self, state: int, pieces: Texts) -> Floats: ...

@final
class Words:
    def __new__(cls, tree: SpellingTree, unknown_estimate: float) -> Words: ...

@final
class Search:
    def __new__(
        cls,
        histories: Histories,
        labels: Labels,
        tree: SpellingTree,
        phrases: PhraseMatcher | None,
        listed: SpellingTree,
        *,
        closed: bool,
        beta: float,
        unknown: float,
        unknown_estimate: float,
        beam: int,
        margin: float,
        label_margin: float,
        count: int,
    ) -> Search: ...
    def feed(self, frames: Floats, columns: Columns) -> list[_Word]: ...
    def tentative(self) -> tuple[list[_Word], _Word, float, float]: ...
    def finish(self) -> Iterator[tuple[float, float, list[_Word]]]: ...

class Lattice: ...

@final
class Alternatives(Lattice):
    def __new__(
        cls,
        slots: Array,
        first_choices: array[int],
        first_tokens: array[int],
        tokens: array[int],
        scores: array[float],
    ) -> Alternatives: ...

@final
class UnspacedText(Lattice):
    def __new__(
        cls,
        keys: bytes,
        starts: Nodes,
        kinds: Array,
        costs: Floats,
        tree: SpellingTree,
        shapes: Array,
        recasing: Doubles,
        speller: Scorer,
        byte_ids: Ids,
        unknown: float,
    ) -> UnspacedText: ...

@final
class PathSearch:
    def __new__(cls, scorer: Scorer, beam: int, margin: float) -> PathSearch: ...
    def best_paths(self, lattice: Lattice, ends: Nodes) -> tuple[Array, Array]: ...

@final
class NearWords:
    def __new__(
        cls,
        tree: SpellingTree,
        log_probs: Floats,
        *,
        missing: float,
        swapped: float,
        extra: float,
        doubled: float,
        wrong: float,
    ) -> NearWords: ...
    def find(self, word: bytes, edits: int, count: int, least: float) -> list[tuple[int, float]]: ...

@final
class IdOrder:
    def __new__(cls, order: Any, scorer: Scorer) -> IdOrder: ...

def advance(scorer: Scorer, states: Nodes, words: Ids, scale: float) -> Floats: ...
def next_scores(scorer: Scorer, states: Nodes, scale: float, order: IdOrder | None = None) -> Floats: ...
