"""What must hold before the gradients can be tested."""

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.costs.user_loss import require_finite
from jaxcpd.gradients.rows import Rows
from jaxcpd.gradients.scanner import windows_at_once
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.placement import NeedsFloat64

LARGEST_ROUNDING = 1e-3  # of a standard deviation
SAMPLED_ROWS = 1024
BLOCK_COPIES, WINDOW_COPIES = 18, 8  # of all the parameters, in the table of blocks and its scan


def require_memory(rows: Rows) -> None:
    blocks, placement = bucket(rows.n // rows.block, 16), rows.placement
    windows = windows_at_once(blocks, rows.loss.size, placement)
    copies = BLOCK_COPIES * blocks + WINDOW_COPIES * windows
    size = copies * rows.loss.size * np.dtype(placement.dtype).itemsize
    work = f"Testing {rows.loss.size:,} parameters on {rows.n:,} rows"
    placement.memory.require(size, work, "Put only some of the layers in init")


def require_finite_rows(theta: Floats, rows: Rows) -> None:
    whole = slice(0, rows.n)
    losses, gradient = rows.losses_and_gradient(theta, rows.by_tile(np.ones(rows.n)), whole)
    if np.isfinite(losses).all() and np.isfinite(gradient).all():
        return
    rows.placement.require_precision(np.inf)  # float32 may be the cause
    tiles = rows.gradients(theta.astype(rows.placement.dtype))
    totals = np.concatenate([np.asarray(x).sum(axis=1) for _, x in tiles])
    require_finite(losses, totals[whole], rows.row)


def require_resolution(theta: Floats, rows: Rows) -> None:
    """Give up float32 if rounding the data or theta would show beside the rows' differences."""
    eps, first = rows.placement.eps, slice(0, min(rows.n, SAMPLED_ROWS))
    if rows.placement.dtype is not np.float32:
        return
    for part in rows.parts:
        sample = part[:: -(-rows.n // SAMPLED_ROWS)].astype(np.float64)
        spread, size = sample.std(axis=0), abs(sample).max(axis=0)
        if ((np.ptp(sample, axis=0) > 0) & (eps * size > LARGEST_ROUNDING * spread)).any():
            raise NeedsFloat64
    losses = rows.losses(theta, first)
    rounded = rows.losses(theta * (1 + 2 * eps), first)
    if not (rounded - losses).std() <= LARGEST_ROUNDING * losses.std():
        raise NeedsFloat64
