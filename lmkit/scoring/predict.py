"""The most probable next words."""

from itertools import islice

from lmkit._core.arrays import Nodes
from lmkit._core.scorers import Scorer
from lmkit.errors import UsageError
from lmkit.text.sentences import Sentence, encode_sentence
from lmkit.text.vocabulary import Vocabulary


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
