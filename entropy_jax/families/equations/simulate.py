"""Take a design's steps. Each gives an array that broadcasts to ``(units, periods)``."""

from collections import defaultdict
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from entropy_jax.core.elementary import materialised
from entropy_jax.designs.sample import Sample
from entropy_jax.families.equations.draws import DRAWS, normals, uniforms
from entropy_jax.families.equations.steps import Noise, Schedule
from entropy_jax.specs.operations import evaluate

_FUNCTIONS = DRAWS | {"is_number": lambda x: jnp.where(jnp.isnan(x), 0.0, 1.0)}
_UNROLL = 4  # It saves a quarter of an AR(1)'s time. A heavier step would only compile for longer.
_LIGHT = 30


def simulate(
    key: Array,
    *,
    rows: int,
    schedule: Schedule,
    numbers: Array,
    salts: Array,
    truth: Array,
    n: Array,
    burn_in: int,
    periods: int | None,
    data: Array | None,
    stream: Array | None = None,
) -> Sample:
    """Draw one series, or a series of ``periods`` rows for each unit in turn; ``n`` rows in all.

    A missing value is NaN, and any other that is not finite is infinite. Fixed variables come from
    ``stream``, the key that all replications share. ``data`` is ``(columns, units, periods)``.
    """
    units = -(-rows // periods) if periods else 1
    shape = units, burn_in + (periods or rows)
    keys = key, random.key(1, impl="threefry2x32") if stream is None else stream
    values = _noises(schedule, keys, salts, shape)
    scalars = _Scalars(numbers)

    def take(place: int) -> None:
        kind, detail = schedule.steps[place]
        if kind == "value":
            values[place] = evaluate(detail, values, scalars, jnp, _FUNCTIONS)
        elif kind == "lag":
            start = jnp.broadcast_to(values[detail.start], (units, detail.periods))
            whole = jnp.concatenate([start, jnp.broadcast_to(values[detail.source], shape)], axis=1)
            values[place] = whole[:, : shape[1]]
        elif kind == "data":
            assert data is not None
            widths = [(0, a - b) for a, b in zip(shape, data.shape[1:], strict=True)]
            values[place] = jnp.pad(data[detail], widths)
        elif kind == "time":
            values[place] = lax.iota(jnp.float64, shape[1])[None] + (1 - burn_in)
        elif kind == "unit":
            values[place] = lax.iota(jnp.float64, units)[:, None] + 1

    def column(place: int, gap: int | None) -> Array:
        value = jnp.where(jnp.isnan(values[place]), jnp.inf, values[place])
        value = value if gap is None else jnp.where(values[gap] != 0, jnp.nan, value)
        kept = jnp.broadcast_to(value, shape)[:, burn_in:].reshape(-1)[:rows]
        return jnp.where(lax.iota(n.dtype, rows) < n, kept, 0)  # Padding may have overflowed.

    for place in schedule.before:
        take(place)
    if schedule.inside:
        values |= _scan(schedule, values, scalars, shape)
    for place in schedule.after:
        take(place)
    return Sample(jnp.stack([column(*one) for one in schedule.columns], axis=1), truth)


class _Scalars:
    """The entries of a vector, taken by ``lax``, which traces sooner than indexing does."""

    def __init__(self, vector: Array) -> None:
        self.vector = vector

    def __getitem__(self, place: int) -> Array:
        return lax.index_in_dim(self.vector, place, keepdims=False)


def _noises(
    schedule: Schedule, keys: tuple[Array, Array], salts: Array, shape: tuple[int, int]
) -> dict[int, Array]:
    """Draw all the noises of one kind in one pass. A number's counter is its salt plus its row."""
    groups: dict[Noise, dict[int, int]] = defaultdict(dict)
    places = [place for place, step in enumerate(schedule.steps) if step.kind == "noise"]
    for rank, place in enumerate(places):
        groups[schedule.steps[place].detail][place] = rank
    found: dict[int, Array] = {}
    for noise, ranks in groups.items():
        size = (shape[0], 1) if noise.by_unit else shape
        own = salts[np.array(list(ranks.values()))]
        # A first word of zero is what makes the replications' keys from the stream's.
        high, low = own[:, :1] | 1, own[:, 1:] + lax.iota(jnp.uint32, size[0] * size[1])
        first, second = random.key_data(keys[noise.fixed])
        drawn = uniforms((first, second), high, low)
        drawn = materialised(normals(drawn) if noise.family == "normal" else drawn)
        found |= {place: drawn[row].reshape(size) for row, place in enumerate(ranks)}
    return found


def _scan(
    schedule: Schedule, values: dict[int, Array], scalars: _Scalars, shape: tuple[int, int]
) -> dict[int, Array]:
    """Take the steps that depend on their own past, period by period and for all units at once."""
    steps, inside = schedule.steps, schedule.inside
    outside = sorted({one for place in inside for one in steps[place].inputs()} - set(inside))
    moving = {x: jnp.broadcast_to(values[x], shape).T for x in outside if _moves(values[x])}
    still = {x: jnp.reshape(values[x], -1) for x in outside if x not in moving}
    lags = [steps[place].detail for place in inside if steps[place].kind == "lag"]
    # The longest lag of each step comes last, and sets how much of its past is carried.
    past = {
        source: jnp.broadcast_to(still[start], (periods, shape[0]))
        for source, periods, start in sorted(lags)
    }
    wanted = {one for column in schedule.columns for one in column}
    wanted.update(one for place in schedule.after for one in steps[place].inputs())

    def advance(past: dict[int, Array], current: dict[int, Array]) -> tuple[Any, Any]:
        now = still | current
        for place in inside:
            kind, detail = steps[place]
            if kind == "lag":
                now[place] = past[detail.source][detail.periods - 1]
            else:
                now[place] = evaluate(detail, now, scalars, jnp, _FUNCTIONS)
        later = {x: jnp.concatenate([now[x][None], kept[:-1]]) for x, kept in past.items()}
        return later, {place: now[place] for place in inside if place in wanted}

    work = [node[0] for place in inside for node in steps[place].nodes()]
    light = len(work) <= _LIGHT and DRAWS.keys() & work <= {"normal"}
    paths = lax.scan(advance, past, moving, shape[1], unroll=_UNROLL if light else 1)[1]
    return {place: path.T for place, path in paths.items()}


def _moves(value: Array) -> bool:
    return value.ndim == 2 and value.shape[1] > 1
