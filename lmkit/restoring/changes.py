"""Changes to a text, by the offsets of its bytes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Nodes
from lmkit._core.text import spliced
from lmkit.corpus.records import end_to_end


@dataclass(frozen=True)
class Changes:
    """Change i replaces text[starts[i]:stops[i]] by texts[i]. They are in order, and do not overlap."""

    starts: Nodes
    stops: Nodes
    texts: Sequence[bytes]

    def applied(self, text: bytes) -> bytes:
        new, bounds = end_to_end(self.texts)
        return spliced(text, self.starts, self.stops, new, bounds[1:])

    def with_spaces(self, offsets: Nodes) -> "Changes":
        """These changes are to a text that had spaces put in at `offsets`. Return all, for the first text."""
        inserted = offsets + np.arange(len(offsets))
        starts = np.append(self.starts - np.searchsorted(inserted, self.starts), offsets)
        stops = np.append(self.stops - np.searchsorted(inserted, self.stops), offsets)
        order = np.argsort(np.append(self.starts, inserted), kind="stable")
        texts = [*self.texts, *[b" "] * len(offsets)]
        return Changes(starts[order], stops[order], list(map(texts.__getitem__, order.tolist())))


NO_CHANGES = Changes(np.zeros(0, np.int64), np.zeros(0, np.int64), ())
