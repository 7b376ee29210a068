"""Fuzz the parsers and damage files, on the sanitizer build. `make fuzz` runs this."""

import argparse
import faulthandler
import hashlib
import logging
import math
import multiprocessing
import os
import random
import sys
import tempfile
import time
import warnings
from collections import Counter
from importlib import import_module
from pathlib import Path

import atheris

PARSERS = ["text", "arpa", "counts", "kenlm", "binary", "records"]
_HANG_SECONDS = 60
# Python that reads input steers the fuzzer too, beside all the kernels.
_STEERING = {
    "storage": ["streams", "kinds", "compression", "container"],
    "corpus": ["blocks", "reader", "records", "rows", "json_lines"],
    "ngrams": ["stored"],
    "counting": ["stored"],
    "transforms": ["complete"],
    "formats": ["text_counts", "arpa_sections", "arpa_reader", "kenlm.layout", "kenlm.words"],
}


def _prepare(steering):
    for package, names in _STEERING.items() if steering else ():
        for name in names:
            module = import_module(f"lmkit.{package}.{name}")
            classes = [item for item in vars(module).values() if isinstance(item, type)]
            for item in [item for owner in (module, *classes) for item in vars(owner).values()]:
                if hasattr(item, "__code__") and item.__code__.co_filename == module.__file__:
                    atheris.instrument_func(item)
    from fuzz.sanitizer import SANITIZED, expose_overruns

    if not SANITIZED:
        sys.exit("this needs the sanitizer build; run `make fuzz`")
    expose_overruns()
    warnings.simplefilter("error")
    logging.disable()


def _fuzz(name, seconds, folder, replay):
    _prepare(steering=True)
    from fuzz import targets

    corpus, words = folder / name, Path("words")
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(targets.seeds(name)):
        (corpus / f"seed-{number}").write_bytes(seed)
        targets.TARGETS[name](seed)  # Imports happen here, where they cannot count as a hang.
    words.write_text(
        "".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in targets.WORDS)
    )
    flags = {
        "max_total_time": seconds,
        "timeout": _HANG_SECONDS,
        "max_len": 20_000 if name == "kenlm" else 8192,
        "rss_limit_mb": 4096,
        "dict": words,
        "artifact_prefix": f"{folder}/{name}-",
        "print_final_stats": 1,
        "print_funcs": 0,
    }

    def target(data):
        try:
            targets.TARGETS[name](data)
        except Exception:  # libFuzzer saves an input as the process exits, which a forked one does not do.
            (folder / f"{name}-crash-{hashlib.sha1(data).hexdigest()}").write_bytes(data)
            raise

    atheris.Setup(
        ["fuzz", str(replay or corpus), *(f"-{flag}={value}" for flag, value in flags.items())], target
    )
    atheris.Fuzz()


def _damage(kinds, numbers, seconds, folder):
    deadline = time.monotonic() + seconds
    _prepare(steering=False)
    from fuzz import damage, specimens, targets

    ways = [damage.cut, damage.flipped, damage.mended, damage.mended]
    tallies = {kind: Counter() for kind in kinds or specimens.KINDS}
    for number in numbers:
        how = ways[number % len(ways)]
        for kind, tally in tallies.items():
            (folder / "last-damaged").write_text(f"KIND={kind} FIRST={number} FILES=1\n")
            faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True)
            accepted, results = targets.damaged_file(kind, how, random.Random(number).randbytes(64))
            tally.update({how.__name__: 1, "passed verify": accepted, "uses with a result": results})
        if time.monotonic() > deadline:
            print(f"the time is up; go on with FIRST={number + 1}")
            break
    for kind, tally in tallies.items():
        print(f"{kind}:", ", ".join(f"{name} {count}" for name, count in sorted(tally.items())), flush=True)


def _run(name, args, scratch):
    os.chdir(scratch)
    if name == "damage":
        _damage(
            args.kind, range(args.first, args.first + args.files), args.seconds or math.inf, Path(args.folder)
        )
    else:
        _fuzz(name, args.seconds or 60, Path(args.folder), args.replay)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", help=f"of {', '.join(PARSERS)} and damage; the default is all")
    parser.add_argument("--seconds", type=int, help="for each; the default is 60, and no limit for damage")
    parser.add_argument("--files", type=int, default=1000, help="how many of each kind to damage")
    parser.add_argument("--first", type=int, default=0, help="the number, and seed, of the first of them")
    parser.add_argument("--kind", action="append", help="damage only files of this kind")
    parser.add_argument("--replay", type=os.path.abspath, help="run a parser on just this saved input")
    parser.add_argument("--folder", type=os.path.abspath, required=True, help="for corpora and failures")
    args = parser.parse_args()
    names, folder = args.parsers or [*PARSERS, "damage"], Path(args.folder)
    if unknown := set(names) - {*PARSERS, "damage"}:
        parser.error(f"there is no parser {unknown.pop()}")
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            process = multiprocessing.get_context("fork").Process(target=_run, args=(name, args, scratch))
            process.start()  # libFuzzer ends the process that it runs in.
            process.join()
        if process.exitcode:
            sys.exit(f"{name} failed; its input is in {folder}")


main()
