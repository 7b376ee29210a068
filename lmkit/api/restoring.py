"""The methods of `Model` that choose among candidates."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from lmkit.api.base import ModelBase
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.corpus.sources import Source
from lmkit.errors import UsageError
from lmkit.runtime.defaults import PATH_BEAM
from lmkit.storage.guard import protecting
from lmkit.storage.output import Target
from lmkit.storage.streams import Path
from lmkit.text.sentences import encode_sentence, is_list
from lmkit.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from lmkit.restoring.restorer import Restorer
    from lmkit.restoring.settings import Settings

Alternatives = str | Iterable[str] | Mapping[str, float]

_RESTORERS_KEPT = 4
_TEXTS_A_TASK = 2000


class RestoringMethods(ModelBase):
    @cached_property
    def _restorers(self) -> "deque[Restorer]":
        return deque(maxlen=_RESTORERS_KEPT)

    def _restorer(self, settings: "Settings", vocabulary: Vocabulary) -> "Restorer":
        """Keep the last few, so that a call for one sentence need not list the model's words again."""
        from lmkit.restoring.restorer import Restorer

        for kept in tuple(self._restorers):
            if kept.settings == settings and kept.vocabulary.tokenizer == vocabulary.tokenizer:
                return kept
        made = Restorer(self._model.predictor, vocabulary, settings)
        self._restorers.append(made)
        return made

    def best_path(self, candidates: Iterable[Alternatives], *, beam: int = PATH_BEAM) -> list[str]:
        """Return the alternative at each position that makes the most probable sentence.

        >>> model = lmkit.train(["we went there", "their dog ran", "we ran"], "wb")
        >>> model.best_path([["there", "their"], "dog", {"ran": 0.4, "run": 0.6}])
        ['their', 'dog', 'ran']

        Args:
            candidates: For each position a list of alternatives, a dict of their probabilities, or the only
                one. An alternative may be several words, or empty. An unknown word counts as a rare one.
            beam: How many paths go on from each position. The result is exact if there are never more.
        """
        from lmkit.restoring.lattice import best_path

        return best_path(self._model.predictor, candidates, beam)

    def restore(
        self,
        text: str | Iterable[str],
        *,
        case: bool = False,
        accents: bool = False,
        punctuation: bool = False,
        marks: str | Iterable[str] | None = None,
        spaces: bool = False,
        spelling: bool = False,
        map: Path | Mapping[str, Alternatives] | None = None,
        split_sentences: bool = False,
        language: str | None = None,
    ) -> Any:
        """Return the most probable text that a string could have come from, or a list for a list.

        Each line is restored by itself. All that is not changed stays as it was.

        >>> model = lmkit.train(["Well, we saw Paris.", "We must go."], "wb", normalize="split-punctuation")
        >>> model.restore("well we saw pariss", case=True, punctuation=True, spelling=True)
        'Well, we saw Paris.'

        Args:
            case, accents: A word may become any word of the model that differs only so.
            punctuation: One of `marks` may follow a word. By default they are , . and ?.
            spaces: Spaces may be put in.
            spelling: A word may become one that is an edit or two away.
            map: A word becomes one of its candidates. This is a file as for `lmkit restore --map`, or a
                dict whose values are like the positions of `best_path`.
            split_sentences, language: The text is prose, whose sentences may span lines.
        """
        from lmkit.restoring.output import Restored
        from lmkit.restoring.settings import Settings

        switches = {"case": case, "accents": accents, "punctuation": punctuation, "spaces": spaces}
        settings = Settings.of(marks, map, None, spelling=spelling, **switches)
        options = TextOptions(split_sentences=split_sentences, language=language)
        texts = list(text) if is_list(text) else [text]
        for item in texts:
            if not isinstance(item, str):
                raise UsageError(f"restore takes a string or a list of strings, not {item!r:.60}")
        restorer = self._restorer(settings, self._model.predictor.vocabulary)

        def restored(start: int) -> list[bytes]:
            part = [encode_sentence(item) for item in texts[start : start + _TEXTS_A_TASK]]
            return Restored(restorer, part, options).texts()

        with self._model.workspace() as work:
            parts = work.map(restored, range(0, len(texts), _TEXTS_A_TASK))
        results = [item.decode("utf-8", "surrogateescape") for part in parts for item in part]
        return results[0] if isinstance(text, str) else results

    def write_restored(
        self,
        source: Source,
        path: Target = "-",
        *,
        case: bool = False,
        accents: bool = False,
        punctuation: bool = False,
        marks: str | Iterable[str] | None = None,
        spaces: bool = False,
        spelling: bool = False,
        map: Path | Mapping[str, Alternatives] | None = None,
        json: bool = False,
        **text: "Unpack[TextKeywords]",
    ) -> None:
        """Restore files as `lmkit restore` does. The arguments from `case` to `map` are those of `restore`.

        >>> lmkit.train("train.txt").write_restored("test.txt", "changes.jsonl", spelling=True, json=True)

        Args:
            path: A path, "-" for standard output, or a binary file object. A folder gets a file per input.
            json: For each line or record, write its place, its restored text and its changes.
        """
        from lmkit.restoring.output import restored_pieces
        from lmkit.restoring.settings import Settings
        from lmkit.scoring.jobs import Division, Executor

        scoring = self._scoring(text)
        reader = replace(scoring.reader.with_blank_lines(), eager=True, writes=True, restores=True)
        switches = {"case": case, "accents": accents, "punctuation": punctuation, "spaces": spaces}
        settings = Settings.of(marks, map, reader.options.encoding, spelling=spelling, **switches)
        executor = Executor(scoring.inputs(source))
        map_file = None if isinstance(map, Mapping) else map
        with protecting([*scoring.files, *executor.inputs, map_file]), self._model.workspace() as work:
            task = partial(restored_pieces, self._restorer(settings, scoring.vocabulary), reader, json)
            executor.write_all(task, reader, Division.LINES, path, work)
