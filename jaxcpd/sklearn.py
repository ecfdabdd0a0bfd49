"""A scikit-learn estimator. Import it as `from jaxcpd.sklearn import ChangePointDetector`."""

from typing import Any, Literal

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from jaxcpd.arrays import Data, Ints
from jaxcpd.hints import ModelName, PenaltyName
from jaxcpd.inputs.options import choice
from jaxcpd.methods.catalogue import METHODS, options_of
from jaxcpd.methods.problems import as_model
from jaxcpd.methods.result import Result
from jaxcpd.models.contract import Model

__all__ = ["EXPECTED_FAILED_CHECKS", "ChangePointDetector"]

# For `check_estimator(ChangePointDetector(), expected_failed_checks=...)`.
EXPECTED_FAILED_CHECKS = {
    "check_fit1d": "A vector is one column, as everywhere in jaxcpd.",
    "check_fit2d_predict1d": "A vector is one column, as everywhere in jaxcpd.",
}


class ChangePointDetector(TransformerMixin, BaseEstimator):
    """Labels each row with its segment, counted from 0.

    Changes belong to the series they are found in, so `predict` and `transform` search the series
    that they are given. With a regression model, use `fit_predict`, which passes y.

    Args:
        method: "detect", "esac", "pelt", "binseg", "mxpbf" or "regression_dp".
        model, penalty, n_changes, min_size: Passed to the method unless None.
        options: A dict of the method's other options.

    Attributes:
        result_, change_points_, labels_: Of the series given to `fit`.

    >>> ChangePointDetector().fit_predict([[0]] * 4 + [[5]] * 4)
    array([0, 0, 0, 0, 1, 1, 1, 1])
    """

    def __init__(
        self,
        method: Literal["detect", "esac", "pelt", "binseg", "mxpbf", "regression_dp"] = "detect",
        *,
        model: ModelName | Literal["any"] | Model | None = None,
        penalty: PenaltyName | float | None = None,
        n_changes: int | None = None,
        min_size: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.method, self.model, self.penalty = method, model, penalty
        self.n_changes, self.min_size, self.options = n_changes, min_size, options

    def fit(self, X: Data, y: Data | None = None) -> "ChangePointDetector":
        """Find the changes.

        Args:
            X: Rows are time.
            y: The response, which only a model that takes one uses.

        Returns:
            The estimator itself.
        """
        self.result_ = self._search(X, y)
        if _is_table(X):
            validate_data(self, X, skip_check_array=True)
        self.change_points_, self.labels_ = self.result_.change_points, self.result_.labels()
        return self

    def fit_predict(self, X: Data, y: Data | None = None) -> Ints:
        """Call `fit`, and return each row's segment."""
        return self.fit(X, y).labels_

    def fit_transform(self, X: Data, y: Data | None = None) -> Ints:
        """Call `fit`, and return each row's segment as one column."""
        return self.fit_predict(X, y)[:, None]

    def predict(self, X: Data, y: Data | None = None) -> Ints:
        """Search this series, and return each row's segment."""
        check_is_fitted(self)
        if _is_table(X):
            validate_data(self, X, skip_check_array=True, reset=False)
        return self._search(X, y).labels()

    def transform(self, X: Data) -> Ints:
        """Return the labels as one column."""
        return self.predict(X)[:, None]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the name of the one column that `transform` gives."""
        return np.array(["segment"], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []  # the labels are integers
        return tags

    def _search(self, X: Any, y: Any) -> Result:
        # scikit-learn's users expect its own words for complex, empty or odd arrays.
        if isinstance(X, np.ndarray) and X.ndim == 2 and not _holds_text(X):
            check_array(X, dtype="numeric", ensure_all_finite=False)
        method = METHODS[choice("method", self.method, METHODS)]
        named = {key: getattr(self, key) for key in ("model", "penalty", "n_changes", "min_size")}
        given = {name: value for name, value in named.items() if value is not None}
        given |= self.options or {}
        if unknown := given.keys() - options_of(self.method):
            raise ValueError(
                f"method={self.method!r} has no option {min(unknown)}. Choose another method."
            )
        model = as_model(given.get("model", "mean"))
        takes_y = self.method == "regression_dp" or model.needs_y is not False
        return method(X, y, **given) if takes_y else method(X, **given)


def _holds_text(cells: np.ndarray) -> bool:
    return cells.dtype.kind in "OU" and any(isinstance(cell, str) for cell in cells.flat)


def _is_table(X: Any) -> bool:
    return len(X.shape if hasattr(X, "shape") else np.asarray(X).shape) == 2
