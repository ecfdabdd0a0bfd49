"""From a tile of gradients to its share of the table of blocks."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.kernels import kernel

LONGEST_ROW = 3.0  # in root mean squares; a row's gradients share its residual, and so its tails
LEAST_EIGENVALUE = 1e-8  # over the largest; below it lies float32's rounding

Gradients = Float[Array, "rows d"]


class Units(NamedTuple):
    mean: Float[AnyArray, " d"]
    precision: Float[AnyArray, " d"]  # one over the standard deviation; 0 for a constant column


class Components(NamedTuple):
    """The inverse of the gradients' correlations is about I - axes' diag(shrinkage) axes."""

    axes: Float[Array, "k d"]
    shrinkage: Float[Array, " k"]

    def solve(self, x: Array) -> Array:
        return x - (x @ self.axes.T * self.shrinkage) @ self.axes


def _row_factors(centred: Gradients, units: Units) -> Array:
    """Return what shortens each row to at most `LONGEST_ROW`."""
    varying = jnp.maximum((units.precision > 0).sum(), 1)
    lengths = jnp.sqrt(((centred * units.precision) ** 2).sum(axis=1) / varying)
    return LONGEST_ROW / jnp.maximum(lengths, LONGEST_ROW)


def _standard(gradients: Gradients, units: Units) -> Gradients:
    centred = gradients - units.mean
    return centred * units.precision * _row_factors(centred, units)[:, None]


def _both_views(gradients: Gradients, units: Units, components: Components) -> Array:
    """Return the (rows, 2, d) standard gradients, and the Newton steps that they imply."""
    standard = _standard(gradients, units)
    return jnp.stack([standard, components.solve(standard)], axis=1)


@kernel(reorder_sums=True)
def moments(gradients: Gradients, is_real: Array, units: Units) -> Array:
    """Return the sums and the sums of squares of the shortened rows, about `units.mean`."""
    centred = gradients - units.mean
    factors = _row_factors(centred, units) * is_real
    return jnp.stack([factors @ centred, factors**2 @ centred**2])


@kernel(reorder_sums=True)
def power_step(gradients: Gradients, is_real: Array, units: Units, axes: Array) -> Array:
    """Multiply the axes by the covariance of the rows' differences, which a step hardly moves."""
    moves = jnp.diff(_standard(gradients, units), axis=0)
    return (axes @ moves.T * is_real[1:]) @ moves


@kernel()
def components_of(products: Float[Array, "k d"]) -> Components:
    """All eigenvalues beyond the k largest are taken to equal the last of those."""
    _, eigenvalues, axes = jnp.linalg.svd(products, full_matrices=False)
    least = jnp.maximum(eigenvalues[-1], LEAST_EIGENVALUE * eigenvalues[0])
    return Components(axes, jnp.where(eigenvalues > least, 1 - least / eigenvalues, 0))


@kernel(reorder_sums=True)
def variogram(gradients: Gradients, is_real: Array, units: Units, components: Components) -> Array:
    """Return the summed squares of the differences at lags 1 and 2, in both views."""
    views = _both_views(gradients, units, components)
    squares = ((views[2:] - earlier) ** 2 for earlier in (views[1:-1], views[:-2]))
    return jnp.stack([jnp.tensordot(is_real[2:], x, 1) for x in squares])


@kernel("half", reorder_sums=True)
def block_sums(
    half: int,
    gradients: Gradients,
    units: Units,
    components: Components,
    autocorrelation: Array,
    previous: Array,
) -> tuple[Array, Array]:
    """Whiten the rows by an AR(1), after the `previous` one, and sum blocks of two halves.

    Return the (3, blocks, 2, d) sums, differences of the halves, and variances of either; and the
    last row.
    """
    views = _both_views(gradients, units, components)
    white = views - autocorrelation * jnp.concatenate([previous[None], views[:-1]])
    halves = white.reshape(-1, 2, half, *views.shape[1:])
    sums = halves.sum(axis=2)
    squares = ((halves - sums[:, :, None] / half) ** 2).sum(axis=(1, 2))
    first, second = sums[:, 0], sums[:, 1]
    return jnp.stack([first + second, first - second, squares * half / (half - 1)]), views[-1]


@kernel(reorder_sums=True)
def projected(gradients: Gradients, units: Units, directions: Array) -> Array:
    """Return the (rows, directions) components of the standard gradients."""
    return _standard(gradients, units) @ directions.T
