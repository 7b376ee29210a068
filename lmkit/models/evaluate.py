"""The results of evaluating a model. Users' pickles name this module, so they stay here."""

import math
from dataclasses import dataclass, field
from typing import Any

LARGEST_EXPONENT = 308


def perplexity_of(log10_prob: float, tokens: float) -> float:
    return 10.0 ** min(-log10_prob / tokens, LARGEST_EXPONENT) if tokens else 1.0


def _listed(interval: tuple[float, float] | None) -> list[float] | None:
    return None if interval is None else list(interval)


@dataclass(frozen=True)
class Evaluation:
    """How well a model predicts a text.

    >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
    >>> result = model.evaluate(["the cow sat"])
    >>> result.words, result.oovs, result.tokens
    (3, 1, 4)

    Attributes:
        sentences: The number of sentences.
        words: The number of words, unknown ones included.
        oovs: The number of unknown words.
        log10_prob: The log probability of the text, with unknown words scored as <unk>.
        oov_log10_prob: The part of that which the unknown words account for.
        perplexity_interval: The perplexity's 95% bootstrap interval, if one was asked for.
        bytes: The size of the sentences as UTF-8, with one byte for each line's end; 0 for token ids.
        spelt: Whether unknown words paid for their spelling too, as in a model trained with `spell`.
        unit: What `words` and `oovs` count, such as "characters".
    """

    sentences: int
    words: int
    oovs: int
    log10_prob: float
    oov_log10_prob: float
    perplexity_interval: tuple[float, float] | None = None
    bytes: int = field(default=0, compare=False, repr=False)
    spelt: bool = field(default=False, repr=False)
    unit: str = field(default="words", compare=False, repr=False)

    @property
    def tokens(self) -> int:
        """The number of predictions: the words, and each sentence's end."""
        return self.words + self.sentences

    @property
    def perplexity(self) -> float:
        """Perplexity per token, unknown words included, as KenLM gives it."""
        return perplexity_of(self.log10_prob, self.tokens)

    @property
    def perplexity_without_oovs(self) -> float:
        """Perplexity of the other tokens, as SRILM gives it."""
        return perplexity_of(self.log10_prob - self.oov_log10_prob, self.tokens - self.oovs)

    @property
    def bits_per_token(self) -> float:
        """The cross-entropy, in bits per token."""
        return -self.log10_prob * math.log2(10) / self.tokens

    @property
    def bits_per_byte(self) -> float | None:
        """The cross-entropy of the bytes, which compares any models. None if unknown words were not spelt."""
        if not self.bytes or (self.oovs and not self.spelt):
            return None
        return -self.log10_prob * math.log2(10) / self.bytes

    def to_dict(self) -> dict[str, Any]:
        """Return the figures of `lmkit eval --json`.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.evaluate(["the cow sat"]).to_dict()["oovs"]
        1
        """
        names = "sentences words oovs tokens log10_prob perplexity perplexity_without_oovs bits_per_token"
        figures = {name: getattr(self, name) for name in names.split()}
        figures |= {"bytes": self.bytes or None, "bits_per_byte": self.bits_per_byte}
        if self.perplexity_interval is not None:
            figures["perplexity_interval"] = list(self.perplexity_interval)
        return figures if self.unit == "words" else {**figures, "unit": self.unit}


@dataclass(frozen=True)
class Comparison:
    """Two models on one text. The intervals are 95% ones, from a paired bootstrap.

    >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
    >>> unigrams = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb", order=1)
    >>> model.compare(unigrams, ["the cat sat", "a dog sat"]).difference < 0
    True

    Attributes:
        evaluation: The first model's `Evaluation`.
        against: The second model's `Evaluation`.
        difference_interval: The interval of `difference`.
        relative_difference_interval: The interval of `relative_difference`.
        p_value: Twice the share of the resamples in which the other model wins.
        comparable: False if the models' tokens or vocabularies differ. Then the differences, their intervals
            and the p-value are None.
        without_oovs: True if just one model saw <unk> in training, and would win on every unknown word. Then
            the differences are those of the perplexities without OOVs.
    """

    evaluation: Evaluation
    against: Evaluation
    difference_interval: tuple[float, float] | None
    relative_difference_interval: tuple[float, float] | None
    p_value: float | None
    comparable: bool = field(default=True, repr=False)
    without_oovs: bool = field(default=False, repr=False)

    def _perplexity(self, evaluation: Evaluation) -> float:
        return evaluation.perplexity_without_oovs if self.without_oovs else evaluation.perplexity

    @property
    def difference(self) -> float | None:
        """The first perplexity minus the second. It is negative if the first model is better."""
        if not self.comparable:
            return None
        return self._perplexity(self.evaluation) - self._perplexity(self.against)

    @property
    def relative_difference(self) -> float | None:
        """The difference as a share of the second perplexity."""
        if self.difference is None:
            return None
        return self.difference / max(self._perplexity(self.against), 1)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures of `lmkit eval --against MODEL2 --json`.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> model.compare(model, ["the cat sat", "a dog sat"]).to_dict()["difference"]
        0.0
        """
        return {
            **self.evaluation.to_dict(),
            "against": self.against.to_dict(),
            "difference": self.difference,
            "difference_interval": _listed(self.difference_interval),
            "relative_difference": self.relative_difference,
            "relative_difference_interval": _listed(self.relative_difference_interval),
            "p_value": self.p_value,
            "comparable": self.comparable,
            "without_oovs": self.without_oovs,
        }
