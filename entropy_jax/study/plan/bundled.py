"""The studies and papers that ship with the package."""

from pathlib import Path

from entropy_jax.specs.built_in import PACKAGE

# A wheel holds the folder inside the package; a checkout keeps it beside it.
CONFIGS = PACKAGE / "configs" if (PACKAGE / "configs").is_dir() else PACKAGE.parent / "configs"


def studies() -> dict[str, Path]:
    """Return the bundled study files by name."""
    return _by_name("studies")


def papers() -> dict[str, Path]:
    """Return the bundled paper files by name."""
    return _by_name("papers")


def _by_name(folder: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((CONFIGS / folder).glob("*.yaml"))}
