"""What the commands that write models and reports do alike."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

import lmkit
from lmkit.cli import cluster, terminal
from lmkit.cli.options import files_read, limited, paths_or_stdin

if TYPE_CHECKING:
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
    with open_output(path, inputs) as output:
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
    from lmkit.api import raw

    if is_folder or raw.is_folder(path):
        yield path
    else:
        with opened(path) as output:
            yield output


def report(lines: Iterable[str]) -> None:
    from lmkit.runtime.messages import log

    for line in lines:
        log.info("%s", line)


def load(
    model: str, threads: int | None, settings: dict[str, Any], vocab: str | None = None
) -> "lmkit.Model":
    """Open a model with the options of `options.tokenizing`, and remove those from a command's settings."""
    flags = {name: settings.pop(name) for name in ("normalize", "tokenizer", "eos_id")}
    return lmkit.load(model, threads=threads, vocab=vocab, **flags)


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
        yield f"{plural(info['sentences'], 'sentence')}, {plural(info['words'], 'word')}"
    totals = info.get("ngrams_before_pruning")
    if totals and any(n > total for n, total in zip(info["ngrams"], totals, strict=False)):
        totals = None  # Distilling has added n-grams.
    sizes = [f"{n:,}" + (f" of {totals[k]:,}" if totals else "") for k, n in enumerate(info["ngrams"])]
    yield f"n-grams {'kept ' if totals else ''}by order: {'; '.join(sizes)}"
    if "weights" in info:
        yield "weights: " + ",".join(f"{weight:g}" for weight in info["weights"])
    if "valid_perplexity" in info:
        yield f"validation perplexity: {info['valid_perplexity']:.2f}"


def summarise(info: dict[str, Any]) -> None:
    from lmkit.runtime.messages import log

    # A model keeps its source's record of training, which may be any JSON.
    with suppress(LookupError, TypeError, ValueError, OverflowError):
        for line in _summary(info):
            log.info("%s", line)


def report_written(output: "Output", start: float) -> None:
    """End a command with its file, the size, and the time since `start`."""
    from lmkit.runtime.messages import log

    size, taken = terminal.file_size(output.size), terminal.duration(time.monotonic() - start)
    log.info("wrote %s (%s) in %s", output.name, size, taken)


def _is_arpa(path: str, asked: bool, quantize: int | None) -> bool:
    from lmkit.storage.output import is_arpa_name

    arpa = asked or is_arpa_name(path)
    if arpa and quantize:
        raise lmkit.UsageError("a quantised model is binary, and the output is to be ARPA; choose one")
    return arpa


@contextmanager
def model_output(path: str, arpa: bool = False, quantize: int | None = None) -> Iterator[list["lmkit.Model"]]:
    """Open the output, let the block append a model to the list, and write that as its name asks."""
    from lmkit.runtime.messages import log

    arpa = _is_arpa(path, arpa, quantize)
    made: list[lmkit.Model] = []
    start = time.monotonic()
    with opened(path, binary=not arpa) as output:
        # Refuse a name that promises another format now, and not after the training.
        output.require_promised(b"")
        if not arpa and path.lower().endswith((".kenlm", ".klm")):
            log.warning("%s: this will be in lmkit's format; `lmkit dump-kenlm` converts it to KenLM's", path)
        yield made
        if quantize:
            made[0] = lmkit.quantize(made[0], quantize)
        (made[0].save_arpa if arpa else made[0].save)(output)
    summarise(made[0].info())
    report_written(output, start)


def train(
    method: str, inputs: tuple[str, ...], output: str, arpa: bool, quantize: int | None, **options: Any
) -> None:
    """Run a `train-` command. Options that were not given keep the library's defaults."""
    source, given = paths_or_stdin(inputs), {k: v for k, v in options.items() if v is not None}
    if arpa and output == "-" and inputs and _is_arpa(inputs[-1], False, None):
        raise lmkit.UsageError(f"--arpa takes no file name; write -o {inputs[-1]}")
    if given["spell"] and (quantize or _is_arpa(output, arpa, None)):
        raise lmkit.UsageError("ARPA files and quantised models cannot spell; leave out --spell")
    if "cluster" in given:
        address, arpa = given.pop("cluster"), _is_arpa(output, arpa, quantize)
        start = time.monotonic()
        written = cluster.graph().train(
            address, list(source), output, method, given, arpa=arpa, bits=quantize
        )
        summarise(written.info)
        report_written(written, start)
        return
    limit = limited(given.pop("memory", None), given.pop("temp_dir", None))
    with limit, model_output(output, arpa, quantize) as made:
        made.append(lmkit.train(source, method, **given))
