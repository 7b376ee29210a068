"""The perplexity by which `filter` ranks. Neither repetition nor unknown words make it low."""

from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Doubles, Mask
from lmkit.corpus.records import Records
from lmkit.corpus.sources import Input
from lmkit.models.base import Predictor
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scored, Scoring, charge_unknown_words
from lmkit.scoring.filtering import Keyed, no_candidates
from lmkit.scoring.jobs import Division
from lmkit.scoring.output import division_for, perplexities_of
from lmkit.scoring.rules import Rule
from lmkit.text.special import UNK

_LOOP_SHARE = 0.5  # of a record's known tokens are repeats
_SHORTEST_LOOP = 5  # repeats
_LOOP_COST = 6  # for each token, in log10


def _loops(scored: Scored, known_tokens: Doubles) -> Mask:
    """Return which records say the same few words over and over. A model may well find them probable."""
    places = np.flatnonzero(scored.repeats() & (scored.batch.ids != UNK))
    repeats = np.diff(places.searchsorted(scored.batch.record_ends), prepend=0)
    return repeats >= np.maximum(_LOOP_SHARE * known_tokens, _SHORTEST_LOOP)


@dataclass(frozen=True)
class FilterPerplexity:
    scoring: Scoring
    rule: Rule

    @property
    def _predictor(self) -> Predictor:
        model = self.scoring.model.predictor
        return model if self.scoring.follow else model.without_caches()

    @property
    def name(self) -> str:
        """It says how this differs from the perplexity that `score` gives."""
        used, differences = self._predictor, []
        if used is not self.scoring.model.predictor:
            differences.append("without caches")
        if used.log_unknown_share:
            differences.append("unknown words counted as rare ones")
        return f"perplexity ({', '.join(differences)})" if differences else "perplexity"

    @property
    def division(self) -> Division:
        return division_for(self.scoring)

    def keyed(self, inputs: list[Input], work: Workspace) -> Keyed:
        used = self._predictor
        log_share = used.log_unknown_share

        def keys_of(scored: Scored) -> tuple[Records, Doubles]:
            totals = charge_unknown_words(scored.record_totals(), log_share)
            if self.rule.sizes:  # A loop ranks last, unless it is below the lower limit already.
                is_charged = _loops(scored, totals[2] - totals[3]) & (
                    perplexities_of(totals) >= self.rule.low
                )
                totals[0] -= _LOOP_COST * totals[2] * is_charged
            keys = perplexities_of(totals)
            keys[no_candidates(scored.batch)] = np.nan
            return scored.batch.block.records, keys

        return self.scoring.run(inputs, keys_of, work, self.scoring.scorer(used))
