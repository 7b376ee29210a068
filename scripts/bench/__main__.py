"""Time lmkit beside KenLM on CORPUS, a folder with train.txt, valid.txt and test.txt."""

import compileall
import pkgutil
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

import click

import lmkit
from scripts.bench import suites
from scripts.bench.corpus import unpack
from scripts.bench.harness import Bench

SUITES = sorted(module.name for module in pkgutil.iter_modules(suites.__path__))
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("corpus", type=FOLDER)
@click.option("--kenlm", type=FOLDER, help="The folder of KenLM's programs, if they are not on PATH.")
@click.option("--only", type=click.Choice(SUITES), multiple=True, help="Run just this suite; repeatable.")
@click.option("--order", default=5, help="The order, where a suite does not fix it.")
@click.option("--repeats", default=3, help="The fastest of up to this many runs counts.")
@click.option(
    "--speech",
    type=click.Path(exists=True, path_type=Path),
    help="A .npz of CTC output, for the decode and search suites.",
)
@click.option(
    "--kenlm-files",
    type=FOLDER,
    help="A folder with this corpus's kenlm.arpa from lmplz, and kenlm.trie from "
    "`build_binary -a 255 -q 8 -b 8 trie`. The speed suite then need not make them.",
)
@click.option("--recipes", type=FOLDER, help="A folder with a checkout of Kaldi, for the srilm suite.")
def main(
    corpus: Path, kenlm: Path | None, only: tuple[str, ...], order: int, repeats: int, **paths: Any
) -> None:
    compileall.compile_dir(Path(lmkit.__file__).parent, quiet=1)  # as pip does; an editable install may not
    with tempfile.TemporaryDirectory(prefix="lmkit-bench-") as scratch:
        bench = Bench(unpack(corpus, Path(scratch)), Path(scratch), order, repeats, kenlm, **paths)
        try:
            for name in only or SUITES:
                import_module(f"{suites.__name__}.{name}").run(bench)
        finally:
            click.echo(bench.report())


main()
