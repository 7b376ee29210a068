"""The most probable next words, and random sentences."""

from collections.abc import Callable, Iterator
from itertools import islice
from random import Random

import numpy as np

from lmkit._core.arrays import Nodes
from lmkit._core.scorers import Scorer
from lmkit.errors import UsageError
from lmkit.models.base import Predictor
from lmkit.runtime.arguments import check_integer, check_number, check_seed
from lmkit.text.sentences import Sentence, encode_sentence, is_ids
from lmkit.text.special import EOS
from lmkit.text.vocabulary import Vocabulary


def _continuation(
    scorer: Scorer, state: Nodes, limit: int, temperature: float, uniform: Callable[[], float]
) -> list[int]:
    """Draw words, with probabilities raised to 1 / temperature, until </s> or until there are `limit`."""
    words: list[int] = []
    while len(words) < limit and (word := scorer.draw(state, temperature, uniform)) != EOS:
        words.append(word)
        state = scorer.state_after(np.array([word], np.uint32), state)
    return words


def random_sentences(
    model: Predictor, count: int, prefix: Sentence, temperature: float, max_words: int, seed: int
) -> Iterator[str]:
    """Yield sentences that start with `prefix`, each drawn by itself."""
    check_integer("count", count, 0)
    check_number("temperature", temperature, 0)
    check_integer("max_words", max_words, 1)
    check_seed(seed)

    scorer, vocabulary = model.scorer, model.vocabulary
    uniform = Random(int(seed)).random
    if is_ids(prefix):
        prefix = vocabulary.tokenizer.join(b"", vocabulary.prepare_start(prefix).decode().split())
    start = encode_sentence(vocabulary.tokenizer.as_text(prefix, vocabulary.lexicon)).replace(b"\0", b" ")
    context = vocabulary.context_ids(start, True)
    state = scorer.state_after(context)
    for _ in range(count):
        drawn = _continuation(scorer, state, max_words + 1 - len(context), float(temperature), uniform)
        yield vocabulary.tokenizer.join(start, map(vocabulary.word, drawn))


def next_words(
    vocabulary: Vocabulary,
    scorer: Scorer,
    state: Nodes,
    context: Sentence,
    bos: bool,
    top: int,
    starts_with: str | bytes,
) -> list[tuple[str, float]]:
    """Return what `Model.predict` does. `state` is the scorer's after the context."""
    count = min(top, scorer.n_words)
    if not isinstance(starts_with, (str, bytes)):
        raise UsageError(f"starts_with is a string, not {starts_with!r:.60}")
    is_first = bos and vocabulary.tokenizer.rewrites and len(vocabulary.context_ids(context, False)) == 0
    start = vocabulary.tokenizer.normalized_start(encode_sentence(starts_with))
    if start and vocabulary.tokenizer.library is not None:
        words, probs = scorer.top(state, 0)
        pairs = zip(vocabulary.text_of(words.tolist(), is_first), probs.tolist(), strict=True)
        found = (pair for pair in pairs if encode_sentence(pair[0]).lstrip().startswith(start.lstrip()))
        return list(islice(found, count or None))
    if start:
        span = vocabulary.starting_with(start)
        words, probs = scorer.top_among(state, count, *vocabulary.alphabetical, *span)
    else:
        words, probs = scorer.top(state, count)
    return list(zip(vocabulary.text_of(words.tolist(), is_first), probs.tolist(), strict=True))
