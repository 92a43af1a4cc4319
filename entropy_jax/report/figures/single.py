"""One figure that a result's method returns, to show or to save."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.figure import Figure

from entropy_jax.specs.errors import InputError


@contextmanager
def drawing(size: tuple[float, float], path: str | os.PathLike[str] | None) -> Iterator[Figure]:
    """Yield a figure in which users' text stays text, and then save it if there is a ``path``."""
    if path is None:
        from matplotlib import pyplot  # Only a figure of pyplot's can be shown.

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        yield figure
    if path is not None:
        try:
            figure.savefig(os.fspath(path), dpi=150)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: the figure cannot be saved. {error}") from None
