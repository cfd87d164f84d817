"""The `ergatic` command."""

from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _ergatic() -> None:
    """Markov models of human-machine systems."""


@app.command()
def serve(
    host: Annotated[str | None, typer.Option(help="The address to listen on. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(help="The port; 0 takes a free one. Default: 8000.")] = None,
) -> None:
    """Run the service. Its settings come from ERGATIC_* variables."""
    from ergatic.api.serving import serve as serve_until_stopped

    serve_until_stopped(host, port)


def main() -> None:
    app()
