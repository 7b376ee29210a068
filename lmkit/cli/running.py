"""What the commands that write models and reports do alike."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from types import FrameType
from typing import TYPE_CHECKING, Any

import lmkit
from lmkit._core.process import SIGNALS
from lmkit.cli import terminal
from lmkit.cli.options import limited, paths_or_stdin
from lmkit.cli.parsing import files_read
from lmkit.corpus.options import TextKeywords

if TYPE_CHECKING:
    from lmkit.api.forms import ModelForm
    from lmkit.storage.output import Output


@contextmanager
def opened(path: str, binary: bool = False) -> Iterator["Output"]:
    """Open a command's output before its work starts."""
    from lmkit.runtime.messages import never_silent
    from lmkit.storage.output import open_output
    from lmkit.storage.streams import require_files

    inputs = files_read()
    if inputs.count("-") > 1:
        raise lmkit.UsageError("standard input can be read only once; name a file for the other input")
    with open_output(path) as output:
        if binary:
            output.require_binary()
        require_files(inputs)
        # Show no timer while the user types the input, or while text may be going to the terminal.
        is_file = path != "-" and (os.path.isfile(path) or not os.path.exists(path))
        is_typed = "-" in inputs and os.isatty(0)
        with never_silent("working") if (binary or is_file) and not is_typed else nullcontext():
            yield output


@contextmanager
def opened_shards(path: str, is_folder: bool = False) -> Iterator["Output | str"]:
    """As `opened`, but a folder is left to the library, which writes a file for each input into it."""
    from lmkit.storage import output

    if is_folder or output.is_folder(path):
        yield path
    else:
        with opened(path) as target:
            yield target


def write_lines(output: "Output", lines: Iterable[str]) -> None:
    output.write("".join(f"{line}\n" for line in lines).encode("utf-8", "surrogateescape"))


def json_line(value: Any) -> str:
    """Return JSON in which users' bytes that are not UTF-8 are U+FFFD, as in `score --json`."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False)
    return json.dumps(json.loads(text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")))


def write_json(output: "Output", value: Any) -> None:
    write_lines(output, [json.dumps(value, allow_nan=False)])


def _summary(info: dict[str, Any]) -> Iterator[str]:
    from lmkit.runtime.messages import plural

    if "words" in info:
        unit = "character" if info["chars"] else "word"
        yield f"{plural(info['sentences'], 'sentence')}, {plural(info['words'], unit)}"
    totals = info.get("ngrams_before_pruning")
    if totals and any(n > total for n, total in zip(info["ngrams"], totals, strict=False)):
        totals = None  # Distilling has added n-grams.
    sizes = [f"{n:,}" + (f" of {totals[k]:,}" if totals else "") for k, n in enumerate(info["ngrams"])]
    yield f"n-grams {'kept ' if totals else ''}by order: {'; '.join(sizes)}"
    if "weights" in info:
        yield "weights: " + ",".join(f"{weight:g}" for weight in info["weights"])
    if "valid_perplexity" in info:
        yield f"validation perplexity: {info['valid_perplexity']:.2f}"


class Stopped(BaseException):
    """A signal, with its number. Click and Dask would catch a KeyboardInterrupt."""


def _unwind(number: int, _: FrameType | None) -> None:
    for other in SIGNALS:  # Let the clean-up finish.
        signal.signal(other, signal.SIG_IGN)
    raise Stopped(number)


def _unwind_later(ignored: Any) -> None:
    """Python drops what a destructor raises, so a signal that landed in one is sent again."""
    if not isinstance(ignored.exc_value, Stopped):
        return sys.__unraisablehook__(ignored)
    number = ignored.exc_value.args[0]
    signal.signal(number, _unwind)
    threading.Timer(0.01, os.kill, (os.getpid(), number)).start()


def on_cluster(address: str, settings: dict[str, Any]) -> "lmkit.Cluster":
    """Take a cluster's settings from a command's. Signals now unwind, to stop its workers and clean up."""
    import logging

    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    for number in SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _unwind)
    sys.unraisablehook = _unwind_later
    return lmkit.Cluster(
        address, **{name: settings.pop(name, None) for name in ("memory", "temp_dir", "threads")}
    )


def say(lines: Iterable[str]) -> None:
    from lmkit.runtime.messages import log

    for line in lines:
        log.info("%s", line)


def load(
    path: str, threads: int | None, text: TextKeywords, vocab: str | None = None
) -> tuple["lmkit.Model", TextKeywords]:
    """Open a model with the options of its tokenizer. Return it, and the other options for text."""
    rest = text.copy()
    model = lmkit.load(
        path,
        threads=threads,
        vocab=vocab,
        normalize=rest.pop("normalize", None),
        tokenizer=rest.pop("tokenizer", None),
        eos_id=rest.pop("eos_id", None),
    )
    return model, rest


def report_written(info: dict[str, Any], name: str, form: str, size: int | None, start: float) -> None:
    """End a command with what it made, the file's format and size, and the time since `start`."""
    # A model keeps its source's record of training, which may be any JSON.
    with suppress(LookupError, TypeError, ValueError, OverflowError):
        say(_summary(info))
    facts = form if size is None else f"{form}, {terminal.file_size(size)}"
    say([f"wrote {name} ({facts}) in {terminal.duration(time.monotonic() - start)}"])


def report_remote(info: dict[str, Any], output: str, form: str, start: float) -> None:
    from lmkit.cluster.urls import size_of

    report_written(info, "standard output" if output == "-" else output, form, size_of(output), start)


def model_form(path: str, settings: dict[str, Any]) -> "ModelForm":
    """Take the options for the form of the output from a command's settings."""
    from lmkit.api.forms import ModelForm

    given = {name: settings.pop(name) for name in ("arpa", "quantize", "hashed") if name in settings}
    return ModelForm.of(path, **given)


def _form_name(form: "ModelForm") -> str:
    return "ARPA" if form.arpa else "lmkit's binary format"


@contextmanager
def model_output(path: str, form: "ModelForm") -> Iterator[list["lmkit.Model"]]:
    """Open the output, let the block append a model to the list, and write that."""
    from lmkit.runtime.messages import log

    made: list[lmkit.Model] = []
    start = time.monotonic()
    with opened(path, binary=not form.arpa) as output:
        output.require_promised(b"")  # A name that promises another format is refused before the training.
        if not form.arpa and path.lower().endswith((".kenlm", ".klm")):
            log.warning("%s: this will be in lmkit's format; `lmkit dump-kenlm` converts it to KenLM's", path)
        yield made
        written = form.write(made.pop(), output)
    report_written(written.info(), output.name, _form_name(form), output.size, start)


def train(
    method: str,
    inputs: tuple[str, ...],
    output: str,
    text: TextKeywords,
    cluster: str | None = None,
    **options: Any,
) -> None:
    """Run a `train-` command. Options that were not given keep the library's defaults."""
    from lmkit.storage.output import is_arpa_name

    given = {name: value for name, value in options.items() if value is not None}
    form = model_form(output, given)
    if form.arpa and output == "-" and inputs and is_arpa_name(inputs[-1]):
        raise lmkit.UsageError(f"--arpa takes no file name; write -o {inputs[-1]}")
    if given["spell"] and form.needs_backoff:
        raise lmkit.UsageError("ARPA files and quantised or hashed models cannot spell; leave out --spell")
    if cluster is not None:
        start, remote = time.monotonic(), on_cluster(cluster, given)
        info = remote.train(inputs or "-", output, method, **vars(form), **given, **text)
        report_remote(info, output, _form_name(form), start)
        return
    limit = limited(given.pop("memory", None), given.pop("temp_dir", None))
    with limit, model_output(output, form) as made:
        made.append(lmkit.train(paths_or_stdin(inputs), method, **given, **text))
