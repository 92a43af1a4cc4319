"""The multiplier dual of matrix balancing, with one unknown for each row and each column.

Rows and columns are both *lines*, and a vector over lines has the rows first. The Hessian is never
formed: it is the table itself between two diagonals, so a Newton step takes products with vectors.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from entropy_jax.core.support import Support


class FreeCells(NamedTuple):
    """The free cells of a table, and what they must add up to."""

    prior: Array  # (rows, columns), with zeros in the fixed cells
    wanted: Array  # (lines,): each total, less its fixed cells and its error support's centre
    sizes: Array  # (lines,): the larger of |total| and the line's Σ|fixed|
    held: Array  # (columns,): Σ|fixed|
    errors: Support | None  # (lines,), in which a half-width of zero is an exact total
    weight: Array


class Expansion(NamedTuple):
    """The dual near one point. ``gradient`` is by how much each line exceeds its total."""

    cells: Array
    value: Array
    gradient: Array
    sizes: Array  # What the gradient is small or large beside.
    errors: Array  # In half-widths, from the support's centre.
    coupling: Array  # The Hessian's block of rows against columns.
    diagonal: Array


def line_sums(cells: Array) -> Array:
    """Return the sums of the rows and then of the columns."""
    rows, columns = (jnp.ones(size, cells.dtype) for size in cells.shape)
    return jnp.concatenate([cells @ columns, rows @ cells])


def positive_or_one(values: Array) -> Array:
    """Return values that are safe to divide by and to take logarithms of."""
    return jnp.where(values > 0, values, 1)


def log_factor(positive: Array, negative: Array, total: Array) -> Array:
    """Return the t for which positive·exp(t) - negative·exp(-t) is ``total``; 0 if none is."""
    square = total**2 + 4 * positive * negative
    reach = jnp.abs(total) + jnp.sqrt(positive_or_one(square))
    part = jnp.where(total < 0, negative, positive)
    size = jnp.log(reach / positive_or_one(2 * part))
    return jnp.where((square > 0) & (part > 0), jnp.where(total < 0, -size, size), 0)


class TableDual:
    """A table's dual, in units that make the table's gross sum about one.

    By flows a cell is prior·exp(±(λ + μ)), with the sign of the prior. By shares it is the
    column's total times softmax(log prior + λ·column size), (7.4) of Golan (2006), and μ is idle.
    """

    def __init__(self, table: FreeCells, shares: bool) -> None:
        prior, wanted, sizes, held, self.errors, weight = table
        self.shares, self.rows = shares, len(prior)
        rows, half_widths = self.rows, 0 * wanted if self.errors is None else self.errors.half_width
        self.exact = half_widths == 0
        # An exact zero empties a line whose cells have one sign. Its multiplier would be infinite.
        mixed = (line_sums(jnp.maximum(prior, 0)) > 0) & (line_sums(jnp.minimum(prior, 0)) < 0)
        kept = mixed | ~self.exact | (wanted != 0)
        prior = jnp.where(kept[:rows, None] & kept[None, rows:] & (prior != 0), prior, 0)
        filled = (prior != 0).any(axis=0)
        count = positive_or_one(filled.sum(dtype=prior.dtype))
        if shares:
            bases = jnp.where(filled, jnp.maximum(wanted[rows:], 0) + held, 0)
            self.level, self.unit = jnp.zeros_like(weight), positive_or_one(bases.sum())
            self.bases = positive_or_one(bases * count / self.unit)
            prior = prior * bases / positive_or_one(prior.sum(axis=0))
        else:
            # Scale the prior to the grand total, or its own level would bias a noisy one.
            parts = jnp.maximum(prior, 0).sum(), jnp.maximum(-prior, 0).sum()
            trust = 0.5 + (self.exact[:rows].all() * 0.5 - self.exact[rows:].all() * 0.5)
            grand = trust * wanted[:rows].sum() + (1 - trust) * wanted[rows:].sum()
            self.level = log_factor(*parts, grand)
            prior = prior * jnp.where(prior < 0, jnp.exp(-self.level), jnp.exp(self.level))
            self.unit = positive_or_one(jnp.abs(prior).sum())
        self.prior, self.wanted = prior / self.unit, wanted / self.unit
        self.half_widths = half_widths / self.unit
        self.error_weight = (1 - weight) / (weight * count)
        gross = jnp.where(mixed, line_sums(jnp.abs(self.prior)), 0)
        self.sizes = jnp.maximum(sizes / self.unit, gross)

    def reach(self, sign: Array) -> Array:
        """Return how far each line's error can go in one direction; with no bound, very far."""
        if self.errors is None:
            return self.half_widths
        far = float(jnp.finfo(self.wanted.dtype).max) ** 0.5
        return self.half_widths * sign * self.errors.clip(sign * far)

    def start(self, columns: Array) -> Array:
        """Return the multipliers after one GRAS sweep from these of the columns."""
        if self.shares:
            return jnp.zeros_like(self.wanted)
        positive, negative, m = jnp.maximum(self.prior, 0), jnp.maximum(-self.prior, 0), self.rows
        sums = positive @ jnp.exp(columns), negative @ jnp.exp(-columns)
        rows = jnp.where(self.exact[:m], log_factor(*sums, self.wanted[:m]), 0)
        sums = jnp.exp(rows) @ positive, jnp.exp(-rows) @ negative
        return jnp.append(rows, jnp.where(self.exact[m:], log_factor(*sums, self.wanted[m:]), 0))

    def expand(self, base: Array, move: Array) -> Expansion:
        """Return the dual at ``base + move``. Its value is -1 at the origin.

        A small block's multipliers are huge, and cancel in its cells. Those of ``base`` cancel
        first, so that ``move`` keeps its digits.
        """
        point = base + move
        cells, coupling, value = (self._by_shares if self.shares else self._by_flows)(base, move)
        sums, diagonal = line_sums(cells), line_sums(coupling)
        sizes = jnp.maximum(self.sizes, sums if self.shares else diagonal)
        gradient, errors = sums - self.wanted, jnp.zeros_like(point)
        if self.errors is not None:
            noise = self.errors.cumulants(point * self.half_widths / self.error_weight)
            errors = noise.mean
            value += self.error_weight * noise.log_partition.sum()
            gradient += self.half_widths * errors
            diagonal += self.half_widths**2 * noise.variance / self.error_weight
        return Expansion(cells, value, gradient, positive_or_one(sizes), errors, coupling, diagonal)

    def restrained(self, local: Expansion, step: Array) -> Array:
        """Shorten a step until no cell grows far beyond its row or column."""
        m = self.rows
        growth = self._by_cell(step) * (self.bases if self.shares else jnp.sign(self.prior))
        smaller = jnp.minimum(local.sizes[:m, None], local.sizes[None, m:])
        room = 1 + jnp.log(smaller / jnp.abs(local.cells))
        return step / jnp.maximum(jnp.where(self.prior != 0, growth / room, 0).max(), 1)

    def _by_cell(self, lines: Array) -> Array:
        return lines[: self.rows, None] + lines[None, self.rows :]

    def _by_flows(self, base: Array, move: Array) -> tuple[Array, Array, Array]:
        point, tilt = base + move, self._by_cell(base) + self._by_cell(move)
        cells = self.prior * jnp.exp(jnp.sign(self.prior) * tilt)
        gross = jnp.abs(cells)
        return cells, gross, gross.sum() - 2 - point @ self.wanted

    def _by_shares(self, base: Array, move: Array) -> tuple[Array, Array, Array]:
        rows, totals = (base + move)[: self.rows], jnp.maximum(self.wanted[self.rows :], 0)
        masses, free = self.prior.sum(axis=0), self.prior > 0
        tilt, top = jnp.zeros_like(self.prior), jnp.zeros_like(masses)
        for part in (base, move):
            tilt += part[: self.rows, None] * self.bases[None]
            highest = jnp.where(masses > 0, jnp.where(free, tilt, -jnp.inf).max(axis=0), 0)
            tilt, top = tilt - highest[None], top + highest
        tilted = self.prior * jnp.exp(jnp.where(free, tilt, 0))
        sums = positive_or_one(tilted.sum(axis=0))
        cells = tilted * (totals / sums)[None]
        log_partition = top + jnp.log(sums / positive_or_one(masses))
        value = (totals / self.bases) @ log_partition - 1 - rows @ self.wanted[: self.rows]
        return cells, cells * self.bases[None], value


def solve_hessian(
    local: Expansion, damping: Array, right: Array, tolerance: Array | float
) -> Array:
    """Solve (H + diag(``damping``))·x = ``right`` by conjugate gradients on the rows' part."""
    coupling, m = local.coupling, len(local.coupling)
    diagonal = positive_or_one(local.diagonal + damping)
    rows, inverse = diagonal[:m], 1 / diagonal[m:]
    reduced = jnp.maximum(rows - coupling**2 @ inverse, 100 * jnp.finfo(rows.dtype).eps * rows)
    unit = 1 / jnp.sqrt(reduced)

    def times(scaled: Array) -> Array:
        vector = unit * scaled
        return unit * (rows * vector - coupling @ (inverse * (vector @ coupling)))

    target = unit * (right[:m] - coupling @ (inverse * right[m:]))
    # The outer rule is needed because cg's own cannot be transposed in its right side.
    first = unit * lax.custom_linear_solve(
        times, target, lambda _, b: cg(times, b, tol=tolerance, maxiter=10 * m)[0], symmetric=True
    )
    return jnp.concatenate([first, inverse * (right[m:] - first @ coupling)])
