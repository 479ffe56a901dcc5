"""A cure model as a scikit-learn estimator. It needs the extra: pip install "curekit[sklearn]"."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

import curekit
from curekit import _defaults
from curekit._contract.arrays import Array
from curekit._curves.measures import Outcomes, concordance
from curekit._curves.options import listed_times
from curekit._curves.restoring import restored_fits
from curekit._curves.validation import default_times, predicted_risks
from curekit._errors import InputError
from curekit._model.candidate import ModelSpec
from curekit._reading.options import split_outcome

__all__ = ["CureRegressor"]


class CureRegressor(BaseEstimator):  # type: ignore[misc]
    """`X` is a data frame, or an array whose columns are called x0, x1 and so on. `y` is scikit-survival's: a
    structured array of whether each subject had the event, and their time.

    Args:
        model: One candidate, as for `curekit.fit`. By default, the first of the default ones.
        cure: The formula of the cure fraction. By default it has every column, and "1" has none.
        latency: That of the time to the event, likewise.
        horizon: The time by which `predict` gives the chance of the event. By default, a late round time.
        options: Further keywords of `curekit.fit`.

    Attributes:
        result_: The `FitResult`, with its tables and its report.
        horizon_: The horizon in use.
    """

    def __init__(
        self,
        model: ModelSpec | None = None,
        *,
        cure: str | None = None,
        latency: str | None = None,
        horizon: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.model, self.cure, self.latency, self.horizon, self.options = model, cure, latency, horizon, options

    def fit(self, X: Any, y: Any) -> Self:
        frame, model = _frame(X), self.model or _defaults.MODELS[0]
        every = " + ".join(f"`{name}`" for name in frame)
        formulas: dict[str, Any] = {"cure": self.cure or every, "latency": self.latency or every}
        result = curekit.fit(frame, y, models=[model], **formulas, **self.options or {})
        result.estimates  # noqa: B018 - it raises unless there is one fit
        self.result_, self.n_features_in_ = result, frame.shape[1]
        self.horizon_ = self.horizon or float(default_times(result._run.sample(None))[-1])
        return self

    def predict(self, X: Any) -> Array:
        """The chance of the event by the horizon. As in scikit-survival, a higher value is a higher risk."""
        check_is_fitted(self)
        return 1 - self.predict_survival(X, [self.horizon_])[:, 0]

    def predict_cure(self, X: Any) -> Array:
        """Each subject's chance of being cured."""
        return self.predict_survival(X, [np.inf])[:, 0]

    def predict_survival(self, X: Any, times: Any) -> Array:
        """The survival, (subjects, times). `result_.predict` gives intervals too."""
        check_is_fitted(self)
        if (frame := _frame(X)).shape[1] != self.n_features_in_:
            raise InputError(f"X has {frame.shape[1]} columns, and the model was fitted to {self.n_features_in_}.")
        [fit] = restored_fits(self.result_._run, None, None).values()
        return 1 - predicted_risks(fit, frame, listed_times(times))

    def score(self, X: Any, y: Any) -> float:
        """Uno's concordance up to the horizon."""
        risk, (time, event) = self.predict(X), split_outcome(y)
        outcomes = Outcomes(time, event, np.ones(risk.size), np.zeros(risk.size, np.intp))
        with np.errstate(all="ignore"):
            return float(concordance(outcomes, risk, min(self.horizon_, time.max()))[0])


def _frame(X: Any) -> pd.DataFrame:
    if hasattr(X, "to_pandas") or isinstance(X, pd.DataFrame):
        return (X if isinstance(X, pd.DataFrame) else X.to_pandas()).rename(columns=str)
    return pd.DataFrame(X.toarray() if hasattr(X, "toarray") else X).add_prefix("x")
