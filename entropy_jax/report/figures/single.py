"""One figure that a result's method returns, to show or to save."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from entropy_jax.specs.errors import InputError


def blank_figure(*, shown: bool, **settings: Any) -> Figure:
    """Return a new figure. Only one of pyplot's can be shown."""
    if not shown:
        return Figure(**settings)
    from matplotlib import pyplot

    return pyplot.figure(**settings)


def save(figure: Figure, path: str | os.PathLike[str], dpi: int) -> None:
    """Save a figure in the format that the path's ending names."""
    try:
        figure.savefig(os.fspath(path), dpi=dpi)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the figure cannot be saved. {error}") from None


@contextmanager
def drawing(size: tuple[float, float], path: str | os.PathLike[str] | None) -> Iterator[Figure]:
    """Yield a figure in which users' text stays text, and then save it if there is a ``path``."""
    figure = blank_figure(shown=path is None, figsize=size, layout="constrained")
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        yield figure
    if path is not None:
        save(figure, path, 150)
