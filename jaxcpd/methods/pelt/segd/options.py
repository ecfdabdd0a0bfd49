"""The options of sequential gradient descent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np

from jaxcpd.inputs import options

if TYPE_CHECKING:
    import optax  # slow to import


@dataclass(frozen=True, kw_only=True, repr=False)
class SeGD:
    """Sequential gradient descent: one update of each candidate's fit per row, not a refit.

        theta_t = theta_(t-1) - (curvature of the rows so far)^-1 gradient of loss(theta, row t)

    From Li and Zhang, "fastcpd: Fast Change Point Detection in R". Pass it as `pelt`'s `solver`.

    Attributes:
        step: "implicit" minimises the new row's loss plus the quadratic of the earlier rows.
            "plain" is the paper's Newton step, with the segment's loss at the mean theta as the
            cost. Or an optax optimiser. None means "plain" if one of its options is set.
        lower, upper: Bounds on a GLM's coefficients or on a `Custom` theta.
        line_search: Step sizes, of which the best for the segment is taken ("plain").
        momentum: The share of the previous move that is added ("plain").
        epochs: Extra passes over a segment, as a function of its length ("plain").
        epsilon: Added to the diagonal of the curvature.
        fisher: Take a `Custom` loss's curvature from its gradients, not its Hessians. Built-in
            models always use the Fisher information.
        segment_count: Candidates start from a fit on their block, of at most so many blocks.
        warm_start: Start them from the best candidate's theta instead.
        exact_share: Segments up to this share of the series get exact fits.
        pruning: The constant c0. A candidate goes once it trails a new one by more than -c0.
        candidates: How many are kept at once; the worst makes room for the newest.
        polish: Improve the changes found with exact fits.

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.poisson(n=300, p=2, changes=[140])
    >>> solver = SeGD(step="plain", line_search=(1, 0.1), lower=-2, upper=2)
    >>> len(cpd.pelt(X, y, model="poisson", solver=solver).change_points)
    1
    """

    step: 'Literal["implicit", "plain"] | optax.GradientTransformation | None' = None
    lower: Any = field(default=None, compare=False)
    upper: Any = field(default=None, compare=False)
    line_search: Sequence[float] = (1.0,)
    momentum: float = 0.0
    epochs: Callable[[int], int] | None = field(default=None, compare=False)
    epsilon: float = 1e-10
    fisher: bool = False
    segment_count: int = field(default=10, compare=False)
    warm_start: bool = False
    exact_share: float = 0.0
    pruning: float = 0.0
    candidates: int = 32
    polish: bool = field(default=True, compare=False)

    def __post_init__(self) -> None:
        sizes = self.line_search if hasattr(self.line_search, "__len__") else [self.line_search]
        if len(sizes) == 0:
            raise ValueError("line_search needs at least one step size, such as (1, 0.1).")
        vars(self).update(
            line_search=tuple(options.positive("line_search", size) for size in sizes),
            momentum=options.number("momentum", self.momentum, 0, 1),
            epsilon=options.number("epsilon", self.epsilon, 0),
            fisher=options.flag("fisher", self.fisher),
            segment_count=options.integer("segment_count", self.segment_count, 1),
            warm_start=options.flag("warm_start", self.warm_start),
            exact_share=options.number("exact_share", self.exact_share, 0, 1),
            pruning=options.number("pruning", self.pruning),
            candidates=options.integer("candidates", self.candidates, 4),
            polish=options.flag("polish", self.polish),
        )
        if self.epochs is not None and not callable(self.epochs):
            raise ValueError(
                f"epochs must be a function of a segment's length; got {self.epochs!r}."
            )
        if self.step is not None and not hasattr(self.step, "update"):
            options.choice("step", self.step, ["implicit", "plain"], "an optax optimiser")
        if self.step is not None and hasattr(self.step, "update"):
            _require_gradients_alone(self.step)
        if self.line_search != (1,) or self.momentum or self.epochs:
            if self.step not in (None, "plain"):
                raise ValueError('line_search, momentum and epochs need step="plain".')
            vars(self).update(step="plain")

    def __repr__(self) -> str:
        def shown(name: str, value: Any) -> str:
            opaque = callable(value) or (name == "step" and hasattr(value, "update"))
            return f"{name}={'<given>' if opaque else repr(value)}"

        given = ((f.name, getattr(self, f.name), f.default) for f in fields(self))
        return f"SeGD({', '.join(shown(n, v) for n, v, d in given if repr(v) != repr(d))})"


def _require_gradients_alone(optimiser: Any) -> None:
    try:
        jax.eval_shape(lambda x: optimiser.update(x, optimiser.init(x), x), np.zeros(2, np.float32))
    except (TypeError, AssertionError) as error:
        raise ValueError(
            "step must be an optimiser that needs only gradients, such as optax.adam(0.1). SeGD "
            f"sees one row at a time, so it has no value for a line search: {error}"
        ) from None
