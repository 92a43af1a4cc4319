"""The command that fits one model to a user's data."""

import json
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A data file, in place of the model's own.")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run your own Python file first; repeatable."),
]


def print_warnings(texts: Iterable[object]) -> None:
    """Print each warning once, on standard error."""
    for text in dict.fromkeys(map(str, texts)):
        print(f"warning: {text}", file=sys.stderr)


def fit(
    model: Annotated[Path, typer.Argument(help="A YAML model file.")],
    data: Data = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plugins: Plugins = None,
) -> None:
    """Fit one model to your data."""
    from entropy_jax.data.document import read_document
    from entropy_jax.data.model_file import ModelFile
    from entropy_jax.fitting.setup import make_setup
    from entropy_jax.study.plan.plugins import load_plugins

    load_plugins(plugins or ())
    file = ModelFile(read_document(model), data)
    with file.located(), warnings.catch_warnings(record=True, action="default") as caught:
        setup = make_setup(file.settings, file.table)
        from entropy_jax.fitting.fit import fit_setup  # A fault in the files need not wait for JAX.

        result = fit_setup(setup)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    elif result.converged:
        print(result.summary())
    others = [str(one.message) for one in caught or () if one.category is UserWarning]
    placed = {str(one): str(file.explain(one)) for one in setup.cautions()}
    texts = [text for text in [*result.warnings, *others] if text != result.message]
    print_warnings(placed.get(text, text) for text in texts)
    if not result.converged:
        print(f"{result.status}: {result.message}", file=sys.stderr)
        raise typer.Exit(1)
