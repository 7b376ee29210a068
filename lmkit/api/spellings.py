"""The `vocab` argument, which gives the words of a KenLM file that was built without them."""

from collections.abc import Iterable, Sequence

from lmkit.errors import UsageError
from lmkit.models.base import Predictor
from lmkit.storage.streams import Path

WordList = Path | Iterable[str]


def spelt(models: Sequence[Predictor], vocab: WordList | None, name: str) -> list[Predictor]:
    """Return the models, with the words of those that lack them taken from the list."""
    if vocab is None:
        return list(models)
    if not any(model.lacks_spellings for model in models):
        raise UsageError(
            f"{name}: the words are known already, and --vocab is for a KenLM file that lacks them; "
            "to drop words, use `lmkit prune --vocab`"
        )
    from lmkit.corpus.wordlist import read_word_list

    listed = read_word_list(vocab, models[0].vocabulary.tokenizer, None)
    return [model.with_spellings(listed) for model in models]
