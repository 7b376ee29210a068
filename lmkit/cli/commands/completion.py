import click
from click.shell_completion import get_completion_class

from lmkit.cli import options, parsing


@click.command(
    "completion",
    cls=parsing.Command,
    epilog=options.example(
        'eval "$(lmkit completion bash)"', "lmkit completion fish > ~/.config/fish/completions/lmkit.fish"
    ),
)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@options.version
def command(shell: str) -> None:
    """Print the script that makes a shell complete commands and options."""
    kind = get_completion_class(shell)
    assert kind is not None
    group = click.get_current_context().find_root().command
    click.echo(kind(group, {}, "lmkit", "_LMKIT_COMPLETE").source())
