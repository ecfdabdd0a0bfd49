"""A scikit-learn estimator. Import it as `from jaxcpd.sklearn import ChangePointDetector`."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from jaxcpd.arrays import Data, Ints
from jaxcpd.hints import ModelName, PenaltyName
from jaxcpd.inputs.options import choice
from jaxcpd.inputs.table import as_table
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
    that they are given. A regression needs its y for that. Without one, each row gets the segment
    that it has in the series that was fitted, and a new row gets the last.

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
        self._rows = self._digests(X) if y is not None and self._takes_y() else None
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
        if y is not None or (fitted := getattr(self, "_rows", None)) is None:
            return self._search(X, y).labels()
        rows = self._digests(X)
        if np.array_equal(rows, fitted):
            return self.labels_.copy()
        segments = dict(zip(fitted.tolist(), self.labels_, strict=True))
        # A row that was not fitted comes after the series, and so in its last segment.
        return np.array([segments.get(row, self.labels_[-1]) for row in rows.tolist()])

    def transform(self, X: Data) -> Ints:
        """Return the labels as one column."""
        return self.predict(X)[:, None]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the name of the one column that `transform` gives."""
        check_is_fitted(self)
        if input_features is not None:
            known = getattr(self, "feature_names_in_", input_features)
            if not np.array_equal(known, input_features):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != (count := getattr(self, "n_features_in_", 1)):
                raise ValueError(f"input_features should have length equal to {count}, as X had.")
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
        return method(X, y, **given) if self._takes_y() else method(X, **given)

    def _takes_y(self) -> bool:
        model = as_model((self.options or {}).get("model", self.model) or "mean")
        return self.method == "regression_dp" or model.needs_y is not False

    def _digests(self, X: Any) -> Ints:
        """Return a number for each row that tells it from other rows."""
        gaps = (self.options or {}).get("missing", "error") != "error"
        values = as_table(X, gaps=gaps, nested=True, centres=False).values.astype(float)
        return pd.util.hash_pandas_object(pd.DataFrame(values), index=False).to_numpy()


def _holds_text(cells: np.ndarray) -> bool:
    return cells.dtype.kind in "OU" and any(isinstance(cell, str) for cell in cells.flat)


def _is_table(X: Any) -> bool:
    return len(X.shape if hasattr(X, "shape") else np.asarray(X).shape) == 2
