"""Print the perplexities in several FOLDERS of `make experiments` as one Markdown table."""

from pathlib import Path

import click

from scripts.experiments.experiment import read_json
from scripts.experiments.table import across


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(folders: tuple[Path, ...]) -> None:
    corpora = {
        folder.name: {path.stem: read_json(path) for path in folder.glob("scores/*.json")}
        for folder in folders
    }
    for folder in folders:
        if not corpora[folder.name]:
            raise click.ClickException(f"{folder}: there are no scores; name a folder of `make experiments`")
    click.echo(across(corpora), nl=False)


if __name__ == "__main__":
    main()
