"""The contract of a cure structure."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Configurable, Derivatives, Nested, solve_log_survival
from curekit._contract.parameter import UNIT, Parameter
from curekit._contract.points import grouped_by_point

# A cure fraction stays within these, so that no formula meets the log of 0.
_LEAST, _MOST = 1e-300, 1 - 2e-16


class Structure(Configurable):
    """How a cure fraction and a family's survival S* make the population's survival S.

    S is 1 where S* is 1, and `cure` where S* is 0. Set `name`, and write `log_survival` and `log_slope`. The rest is
    optional. `log_s` is log S*, from −∞ to 0. The structure's own parameters arrive by name. All are arrays that
    broadcast against each other, and no method may change them.

    The optional methods get the logit of the cure fraction, which keeps its digits where the fraction has none left.
    """

    name: str
    parameters: tuple[Parameter, ...] = ()
    """The structure's own parameters, beside `cure`."""

    has_cure: bool = True
    """If false, S falls to 0, and no cure fraction is estimated."""

    formula: str | None = None
    """S as a spreadsheet would compute it, in `S0` (the family's survival), `cure` and the parameters' names."""

    @abstractmethod
    def log_survival(self, log_s: Array, cure: Array, /, *args: Any, **parameters: Any) -> Array:
        """log S."""

    @abstractmethod
    def log_slope(self, log_s: Array, cure: Array, /, *args: Any, **parameters: Any) -> Array:
        """The log of dS/dS*, by which the family's density is multiplied."""

    def survival_derivatives(
        self, log_s: Array, logit: Array, order: int, /, *args: Any, **parameters: Any
    ) -> Derivatives:
        """`log_survival` with the derivatives that have a closed form. By default, none.

        They are in "log_s", in "cure" (its logit) and in the transformed parameters. With an `order` of 0 and not 2,
        only the value is used.
        """
        return _without_derivatives(self.log_survival, log_s, logit, parameters)

    def slope_derivatives(
        self, log_s: Array, logit: Array, order: int, /, *args: Any, **parameters: Any
    ) -> Derivatives:
        """`log_slope` with the derivatives that have a closed form, as in `survival_derivatives`."""
        return _without_derivatives(self.log_slope, log_s, logit, parameters)

    def inverse(self, log_survival: Array, logit: Array, /, *args: Any, **parameters: Any) -> Array:
        """The `log_s` at which log S has these values, or −∞ if it never does. By default it is found numerically."""

        def at(cumulative_hazard: Array, /, cure: Array, **own: Any) -> Array:
            return self.survival_derivatives(-cumulative_hazard, cure, 0, **own).value

        reached = log_survival > (-np.logaddexp(0, -logit) if self.has_cure else -np.inf)
        levels = np.where(reached, log_survival, np.where(np.isnan(log_survival), np.nan, -np.inf))
        return -solve_log_survival(at, levels, {"cure": logit, **parameters})

    def nested(self) -> Sequence[Nested]:
        """The structures directly inside this one, at the same cure fraction. Their fits are starts for its own."""
        return ()


def _without_derivatives(
    method: Callable[..., Array], log_s: Array, logit: Array, parameters: Mapping[str, Any]
) -> Derivatives:
    def at(log_s: Array, logit: Array, *own: Array) -> Array:
        return method(log_s, np.clip(UNIT.from_real(logit), _LEAST, _MOST), **dict(zip(parameters, own, strict=True)))

    return Derivatives(grouped_by_point(at, log_s, [logit, *parameters.values()]), {})
