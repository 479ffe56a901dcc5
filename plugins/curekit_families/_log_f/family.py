"""What the generalised gamma and the generalised F share."""

import numpy as np

import curekit
from curekit_families._location_scale import Array, Curve, LogLocationScale, density_chain_rule
from curekit_families._log_f.law import LogF


class LogFFamily(LogLocationScale):
    """Its shapes are `q`, and perhaps `p`. The survival has no closed derivatives in them."""

    def _law(self, **shapes: Array) -> LogF:
        return LogF(**shapes)

    @np.errstate(over="ignore", invalid="ignore")
    def density_derivatives(
        self, t: Array, log_t: Array, mu: Array, sigma: Array, **shapes: Array
    ) -> curekit.Derivatives:
        w = (log_t - mu) / sigma
        value, slope, curvature, *by_shapes = self._law(**shapes).density_surface(w, with_p="p" in shapes)
        found = density_chain_rule(Curve(value, slope, curvature), w, log_t, sigma)
        first, second = dict(found.first), dict(found.second)
        for name, start in (("q", 0), ("p", 3))[: len(shapes)]:
            first[name], with_w, second[name, name] = by_shapes[start : start + 3]
            second["mu", name], second["sigma", name] = with_w * (-1 / sigma), -w * with_w
        if "p" in shapes:
            second["q", "p"] = by_shapes[-1]
        return curekit.Derivatives(found.value, first, second)
