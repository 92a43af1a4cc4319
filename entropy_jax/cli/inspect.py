"""Commands that fit nothing, and so load no JAX."""

import json
from pathlib import Path
from typing import Annotated

import typer

from entropy_jax.cli.fit import Data, Plugins, print_warnings
from entropy_jax.report.formats import counted
from entropy_jax.specs.errors import InputError

_MODEL_KEYS = {"data", "formula", "equations", "estimator"}


def catalogue() -> None:
    """List the bundled papers and studies, and the designs, estimators and statistics."""
    from entropy_jax.data.document import read_document
    from entropy_jax.specs.design import DESIGNS
    from entropy_jax.specs.estimator import ESTIMATORS
    from entropy_jax.specs.statistics import STATISTICS
    from entropy_jax.study.plan import bundled

    sections = {
        "Papers": {n: read_document(p).value["title"] for n, p in bundled.papers().items()},
        "Studies": {n: read_document(p).value["description"] for n, p in bundled.studies().items()},
        "Designs": {kind: one.__doc__ for kind, one in DESIGNS.classes.items()},
        "Estimators": {kind: one.__doc__ for kind, one in ESTIMATORS.classes.items()},
        "Statistics": {kind: one.__doc__ for kind, one in STATISTICS.classes.items()},
    }
    for title, entries in sections.items():
        print(title)
        for name, text in entries.items():
            print(f"  {name:{max(map(len, entries))}}  {(text or ' ').splitlines()[0]}")
        print()


def validate(
    file: Annotated[str, typer.Argument(help="A study or model file, or a bundled study.")],
    data: Data = None,
    plugins: Plugins = None,
) -> None:
    """Check a file without running it."""
    from entropy_jax.data.document import read_document
    from entropy_jax.study.plan.plugins import load_plugins

    load_plugins(plugins or ())
    document = read_document(Path(file)) if Path(file).is_file() else None
    if document and "design" not in document.value and _MODEL_KEYS & document.value.keys():
        from entropy_jax.data.model_file import ModelFile
        from entropy_jax.fitting.setup import make_setup

        model = ModelFile(document, data)
        with model.located():
            setup = make_setup(model.settings, model.table)
            setup.arguments()  # The supports and restrictions are checked as these are made.
        print_warnings(map(model.explain, setup.cautions()))
        dataset = setup.dataset
        rows = counted(len(dataset.values), "row")
        dropped = f" ({dataset.dropped:,} dropped for missing values)" if dataset.dropped else ""
        coefficients = counted(len(dataset.model.parameters), "coefficient")
        print(f"{file} is valid: {coefficients} and {rows}{dropped}.")
        return
    from entropy_jax.study.plan.config import Study

    study = Study(file)
    if data:
        raise InputError(f"--data applies to a model file, and {file} is a study. Remove it.")
    print_warnings(study.warnings)
    print(f"{file} is valid: {counted(len(study.cells), 'cell')} and {study.fits:,} fits.")


def schema(
    model: Annotated[bool, typer.Option("--model", help="That of a model file instead.")] = False,
) -> None:
    """Print the JSON Schema of a study, for editors."""
    from entropy_jax.specs.schema import model_schema, study_schema

    print(json.dumps(model_schema() if model else study_schema(), indent=2))
