"""Draw samples of an ``equations`` design as tables."""

import functools

import jax
import pandas as pd

from entropy_jax.programs.binding import bind
from entropy_jax.specs.design import DESIGNS


def design(variables, **settings):
    return DESIGNS.parse({"kind": "equations", "n": 12, "variables": variables} | settings)


@functools.cache
def _compiled(program, rows):
    return jax.jit(lambda key, traced: program.apply(traced, key, rows=rows))


def draw(variables, key=0, rows=None, **settings):
    spec = design(variables, **settings)
    population = spec.population()
    program, traced = bind(spec.load(), spec.arguments())
    data = _compiled(program, rows or population.n)(jax.random.key(key), traced).data
    return pd.DataFrame(jax.device_get(data), columns=population.model.variables)
