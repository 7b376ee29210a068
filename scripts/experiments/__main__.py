"""One step of `make experiments`. Each writes its file whole or not at all."""

import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before NumPy loads: idle BLAS threads would count as CPU time.

import click

import lmkit
from lmkit.plots import picture
from lmkit.storage.output import open_output
from scripts.bench import corpus
from scripts.experiments import errors
from scripts.experiments import table as tables
from scripts.experiments.catalogue import ROWS
from scripts.experiments.experiment import Experiment, read_json, write_json, write_text

PATH = click.Path(path_type=Path)
row_name = click.argument("name", type=click.Choice(list(ROWS)))
json_files = click.argument("files", type=PATH, nargs=-1, required=True)


def _study(name: str) -> ModuleType:
    return import_module(f"scripts.experiments.studies.{name.replace('-', '_')}")


@click.group(help=__doc__)
@click.option("--folder", type=PATH, required=True, help="The folder of this corpus and order.")
@click.option("--order", type=int, required=True, help="The models' order.")
@click.pass_context
def steps(context: click.Context, folder: Path, order: int) -> None:
    context.obj = Experiment(folder, order)


@steps.command()
@click.argument("source", type=PATH)
@click.pass_obj
def unpack(experiment: Experiment, source: Path) -> None:
    """Write the corpus as plain UTF-8, so that no training time includes decompression."""
    folder = experiment.text("train").parent
    folder.mkdir(parents=True, exist_ok=True)
    texts = corpus.unpack(source, folder)
    for for_kenlm in (texts.plain_train, texts.plain_valid, texts.plain_test):
        for_kenlm.unlink()


@steps.command()
@row_name
@click.pass_obj
def train(experiment: Experiment, name: str) -> None:
    """Train a model, and record the time."""
    experiment.train(ROWS[name])


@steps.command()
@row_name
@click.pass_obj
def score(experiment: Experiment, name: str) -> None:
    """Find the figures of one row."""
    write_json(experiment.folder / "scores" / f"{name}.json", experiment.score(ROWS[name]))


@steps.command()
@click.argument("output", type=PATH)
@json_files
@click.pass_obj
def table(experiment: Experiment, output: Path, files: tuple[Path, ...]) -> None:
    """Put rows together, as TSV or as Markdown, which is also printed."""
    scores = list(map(read_json, files))
    if output.suffix == ".tsv":
        write_text(output, tables.tsv(scores))
    else:
        text = tables.markdown(experiment, scores)
        write_text(output, text)
        click.echo(text)


@steps.command()
@row_name
@click.pass_obj
def restore(experiment: Experiment, name: str) -> None:
    """Count the errors that a model leaves in damaged text."""
    write_json(experiment.folder / "errors" / f"{name}.json", errors.measure(experiment, name))


@steps.command()
@json_files
@click.pass_obj
def errors_table(experiment: Experiment, files: tuple[Path, ...]) -> None:
    """Put the models' errors together as Markdown, which is also printed."""
    text = errors.markdown(experiment, list(map(read_json, files)))
    write_text(experiment.folder / "errors.md", text)
    click.echo(text)


@steps.command()
@row_name
@click.pass_obj
def curve(experiment: Experiment, name: str) -> None:
    """Measure one model's cross-entropy against the size of the training text."""
    points = _study("training-size").measure(experiment, ROWS[name])
    write_json(experiment.folder / "data" / f"size-{name}.json", points)


@steps.command()
@click.argument("name")
@click.pass_obj
def measure(experiment: Experiment, name: str) -> None:
    """Find the numbers of a figure."""
    write_json(experiment.folder / "data" / f"{name}.json", _study(name).measure(experiment))


@steps.command()
@click.argument("name")
@json_files
@click.pass_obj
def draw(experiment: Experiment, name: str, files: tuple[Path, ...]) -> None:
    """Draw a figure from its numbers."""
    path = experiment.folder / "figures" / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    with open_output(path) as output, picture(output) as figure:
        _study(name).draw(figure, experiment, *map(read_json, files))


if __name__ == "__main__":
    try:
        steps()
    except (lmkit.Error, OSError) as error:
        sys.exit(f"experiments: error: {error}")
