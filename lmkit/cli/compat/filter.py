"""`filter single`: keep the n-grams of some words with their values, as DeepSpeech's recipe does."""

from functools import partial

from lmkit.cli.compat.common import Parser, refusal, words_of
from lmkit.errors import UsageError
from lmkit.formats.arpa_writer import write_arpa
from lmkit.formats.opening import open_model
from lmkit.models.backoff import BackoffModel
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scoring
from lmkit.scoring.export import export
from lmkit.storage.output import Output, open_output
from lmkit.text.special import lexicon_of
from lmkit.transforms.restrict import filtered

_OTHER_MODES = ("copy", "multiple", "union", "context", "phrase", "raw")


def _write(vocab: str, model: BackoffModel, output: Output, work: Workspace) -> None:
    """As in KenLM, a tag such as <noise> stays whether or not it is listed."""
    lexicon = model.vocabulary.lexicon
    tags = (word for word in map(lexicon.word, range(len(lexicon))) if word[:1] + word[-1:] == b"<>")
    write_arpa(filtered(model, lexicon_of(words_of(vocab).union(tags)), work), output, work)


def main(args: list[str]) -> None:
    parser = Parser(
        "filter",
        usage="%(prog)s single [arpa] [threads:N] model:FILE|vocab:FILE OUTPUT",
        description="Keep the n-grams of some words, with lmkit. The other input is standard input.",
    )
    if len(args) < 3:
        parser.print_help()
    *settings, named, target = args
    threads = None
    for setting in settings:
        name, _, value = setting.partition(":")
        if name in _OTHER_MODES:
            raise refusal(name, "only the mode single is, on ARPA files")
        if name in ("threads", "batch_size") and value.isdigit():
            threads = int(value) if name == "threads" else threads
        elif setting not in ("single", "arpa"):
            parser.error(f"{setting!r} is no mode or option")
    if "single" not in settings:
        raise UsageError("give the mode single")
    model, vocab = ("-", named[6:]) if named.startswith("vocab:") else (named.removeprefix("model:"), "-")
    with open_output(target, verbatim=True) as output:
        export(Scoring.of(open_model(model, threads=threads)), partial(_write, vocab), output)
