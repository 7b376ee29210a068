"""The methods of `Model` that read whole texts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lmkit.api.base import ModelBase
from lmkit.corpus.options import TextKeywords
from lmkit.corpus.sources import Input, Sentences, Source, inputs_of, is_arrow
from lmkit.errors import UsageError
from lmkit.models.evaluate import Comparison, Evaluation
from lmkit.runtime.defaults import DEFAULT_RESAMPLES, DEFAULT_SEED
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.scoring.bootstrap import Bootstrap, compare_models, evaluate
from lmkit.scoring.evaluate import fit_cache
from lmkit.storage.guard import protecting
from lmkit.storage.output import Target
from lmkit.storage.streams import Path
from lmkit.text.sentences import is_list

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from lmkit.scoring.jobs import Executor
    from lmkit.scoring.rules import Selection


class TextMethods(ModelBase):
    def evaluate(
        self,
        source: Source,
        *,
        static: bool = False,
        cache: bool | float = False,
        interval: bool = False,
        resamples: int = DEFAULT_RESAMPLES,
        by_document: bool = False,
        seed: int = DEFAULT_SEED,
        **text: "Unpack[TextKeywords]",
    ) -> Evaluation:
        """Measure the perplexity of a text.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> round(model.evaluate(["the cat sat", "a dog ran"]).perplexity, 1)
        2.6

        Args:
            interval: Also find the perplexity's 95% bootstrap interval.
            resamples: How many times the bootstrap resamples the text.
            by_document: Resample whole documents instead of sentences.
            seed: The seed of those draws.
        """
        scoring, bootstrap = self._scoring(text, static, cache), Bootstrap(resamples, by_document, seed)
        return evaluate(scoring, scoring.inputs(source), bootstrap if interval else None)

    def srilm_report(
        self,
        source: Source,
        *,
        static: bool = False,
        cache: bool | float = False,
        **text: "Unpack[TextKeywords]",
    ) -> list[str]:
        """Return the two lines that SRILM's `ngram -ppl` prints, as `lmkit eval --format srilm` does.

        >>> lmkit.train(["a b"], "wb").srilm_report(["a b"])[0]
        'file -: 1 sentences, 2 words, 0 OOVs'
        """
        from lmkit.scoring.srilm import srilm_report

        scoring = self._scoring(text, static, cache)
        return srilm_report(scoring, scoring.inputs(source))

    def compare(
        self,
        other: "TextMethods",
        source: Source,
        *,
        static: bool = False,
        cache: bool | float = False,
        other_cache: bool | float | None = None,
        resamples: int = DEFAULT_RESAMPLES,
        by_document: bool = False,
        seed: int = DEFAULT_SEED,
        **text: "Unpack[TextKeywords]",
    ) -> Comparison:
        """Measure this model's perplexity against another's, with a paired bootstrap.

        The arguments are those of `evaluate`, and hold for both models unless `other_cache` is given.

        >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
        >>> unigrams = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb", order=1)
        >>> model.compare(unigrams, ["the cat sat", "a dog sat"]).difference < 0
        True
        """
        if not isinstance(other, TextMethods):
            raise UsageError(f"compare takes a Model from lmkit.load and then a text, not {other!r:.60}")
        ours = self._scoring(text, static, cache)
        theirs = other._scoring(text, static, cache if other_cache is None else other_cache)
        return compare_models(ours, theirs, ours.inputs(source), Bootstrap(resamples, by_document, seed))

    def fit_cache(self, valid: Source, *, static: bool = False, **text: "Unpack[TextKeywords]") -> float:
        """Return the cache weight that gives held-out text its lowest perplexity, to pass as `cache`.

        >>> model = lmkit.train("train.txt")
        >>> weight = model.fit_cache("valid.txt")
        >>> model.evaluate("test.txt", cache=weight).perplexity < model.evaluate("test.txt").perplexity
        True
        """
        scoring = self._scoring(text, static)
        return fit_cache(scoring, scoring.inputs(valid))

    def write_scores(
        self,
        source: "Source | Executor",
        path: Target = "-",
        *,
        json: bool = False,
        with_text: bool = False,
        words: bool = False,
        into: str | None = None,
        table: bool = False,
        bits: bool = False,
        bos: bool = True,
        eos: bool = True,
        follow: bool = False,
        static: bool = False,
        cache: bool | float = False,
        **text: "Unpack[TextKeywords]",
    ) -> None:
        """Write a line for each line of text, as `lmkit score` does.

        >>> lmkit.train("train.txt").write_scores("test.txt", "scores.tsv", with_text=True)

        Args:
            path: A path, "-" for standard output, or a binary file object. A folder gets a file per input.
            json: Write JSON Lines, not log10 probability, perplexity, tokens and OOVs with tabs between.
            with_text: Append the line itself.
            words: Add each word, its score and the order that matched.
            into: With `field`, each record gets its scores. This puts them in an object under this key.
            table: Write a row for each word: line, position, word, surprisal, order and oov. A word's
                pieces are added up. In TSV, a word that a spreadsheet would compute gets a leading quote.
            bits: The surprisal is in bits, and not in base 10.
        """
        from lmkit.scoring.jobs import executor_of
        from lmkit.scoring.output import ScoreFormat, write_scores

        form = ScoreFormat(json, with_text, words, text.get("field"), into, table, bits)
        scoring = self._scoring(text, static, cache).by_record(follow)
        scoring = scoring.with_reader(replace(scoring.reader, bos=bos, eos=eos, eager=True))
        write_scores(scoring, form, executor_of(source, scoring.inputs), path)

    def perplexities(
        self,
        documents: Any,
        *,
        static: bool = False,
        cache: bool | float = False,
        **text: "Unpack[TextKeywords]",
    ) -> NDArray[np.float64]:
        """Return the perplexity of each document, as `lmkit score --field` does. A missing one gets NaN.

        `documents` is a list or an Arrow column. A document's lines are sentences.

        >>> model = lmkit.train(["a b", "a b", "a c"], order=2)
        >>> model.perplexities(["a b\\na c", "c a"]).argmin().item()
        0
        """
        from lmkit.scoring.filtering import as_documents
        from lmkit.scoring.output import perplexities_of

        if not is_list(documents) and not is_arrow(documents):
            raise UsageError(f"perplexities takes a list or an Arrow column, not {type(documents).__name__}")
        scoring = self._scoring({**text, "skip_bad": True}, static, cache)
        reader = replace(scoring.reader.with_blank_lines(), writes=True)
        inputs = as_documents(inputs_of(Sentences(documents)), reader.options)
        return replace(scoring, reader=reader, follow=False).totals(inputs, perplexities_of)

    def filter(
        self,
        source: "Source | Executor",
        path: Target | None = None,
        *,
        max_perplexity: float | None = None,
        min_perplexity: float | None = None,
        keep: float | str | None = None,
        buckets: str | Iterable[str] | None = None,
        plot: Path | None = None,
        follow: bool = False,
        static: bool = False,
        cache: bool | float = False,
        temp_dir: Path | None = None,
        **text: "Unpack[TextKeywords]",
    ) -> "Selection":
        """Keep the lines or records whose perplexity passes, unchanged and in order.

        An unknown word counts as a rare one. Unless you give `follow` or `cache`, the model's caches are left
        out, since they reward repetition. The result's `measure` says if either changed the perplexity.
        With `keep` or `buckets`, a record that says a few words over and over ranks last.

        >>> model = lmkit.train(["a b", "a b", "a c"], order=2)
        >>> model.filter(["c a", "a b", "b b", "a c"], keep="50%").items
        ['a b', 'a c']

        Args:
            source: Paths, a list of documents, or an Arrow column or table.
            path: A path, "-" or a binary file object; a folder gets a file per input. By default nothing
                is written, and the result has the scores and the records that passed.
            max_perplexity: The highest perplexity that passes.
            min_perplexity: The lowest perplexity that passes.
            keep: Of those that pass, keep the best: a share such as "30%" or 0.3, or a number of records.
            buckets: Or sort them, best first, into folders of these names below `path`. A name may have a
                share, as in "head:10%". The default is equal shares, or for three 30%, 30% and 40%.
            plot: Draw the perplexities and the cuts into this PNG, SVG or PDF file.
            temp_dir: The folder for temporary files, which hold the scores and a copy of piped input.
        """
        from lmkit.plots import plot_file, plot_selection
        from lmkit.scoring.filtering import Filtering, as_documents
        from lmkit.scoring.jobs import executor_of
        from lmkit.scoring.perplexities import FilterPerplexity
        from lmkit.scoring.rules import Rule

        def inputs_in(source: Source) -> list[Input]:
            inputs = scoring.inputs(source)
            return as_documents(inputs, scoring.reader.options) if path is None else inputs

        rule = Rule.of(min_perplexity, max_perplexity, keep, buckets)
        scoring = self._scoring(text, static, cache).by_record(follow)
        executor = executor_of(source, inputs_in)
        with (
            protecting([*scoring.files, *executor.inputs]),
            plot_file(plot) as picture,
            self._model.workspace() as work,
        ):
            run = Filtering(
                executor, replace(scoring.reader, eager=True), rule, work, TemporaryFolder(temp_dir)
            )
            with run.outputs(path) as outputs:
                found = run.run(
                    FilterPerplexity(scoring.with_reader(run.reader), rule), outputs, picture is not None
                )
                plot_selection(picture, run.ranking, found)
        return found
