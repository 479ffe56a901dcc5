"""A fit's counterpart of the Kaplan–Meier curve."""

import numpy as np

from curekit._contract.arrays import Array
from curekit._describe.profiles import Profiles
from curekit._fitting.observed import Fit
from curekit._model.population import Population
from curekit._sample.sample import Sample


@np.errstate(all="ignore")
def fitted_curve(fit: Fit, sample: Sample, times: Array) -> tuple[Array, Array]:
    """Survival and hazard at rising `times`, given survival to the first. The hazard at 0 is NaN.

    With covariates it is the mean of the subjects' curves. With delayed entry as well, the sample holds
    only those who lived to enter and that mean is too high. There the hazard is averaged over those at
    risk at each time, which is what Kaplan–Meier estimates.
    """
    population, profiles = _profiles(fit)
    log_survival = np.atleast_2d(population.log_survival(times))
    log_hazard = population.log_density(np.where(times > 0, times, times[-1])) - log_survival
    hazard = np.where(times > 0, np.exp(log_hazard), np.nan)
    if profiles is None:
        return np.exp(log_survival[0] - log_survival[0, 0]), hazard[0]
    if not sample.seen.truncated:
        weight: Array = np.exp(log_survival) * profiles.size[:, None].astype(float)
        return weight.sum(axis=0) / sample.n, _mean(hazard, weight)
    weight = _under_observation(profiles, sample, times)
    steps = np.where(weight.any(axis=0), _mean(np.diff(log_survival), weight), 0.0)
    return np.exp(np.cumsum(np.append(0.0, steps))), _mean(hazard, np.hstack([weight[:, :1], weight]))


def _profiles(fit: Fit) -> tuple[Population, Profiles | None]:
    """The population with a row for each kind of subject."""
    model, point = fit.model, fit.point[:, 0]
    parts = {"latency": (model.latency, model.latency_slice), "cure": (model.cure, model.cure_slice)}
    effects = {name: point[where] @ basis.vectors for name, (basis, where) in parts.items() if basis}
    if not effects:
        return model.population(point), None
    profiles = Profiles.of(*effects.values())
    mean = {name: profiles.means(effect[None]) for name, effect in effects.items()}
    cure = (point[model.shapes] if model.structure.has_cure else 0.0) + mean.get("cure", 0.0)
    latency = mean.get("latency")
    return Population.shifted(model.family, model.structure, point, cure, latency, model.factor), profiles


def _under_observation(profiles: Profiles, sample: Sample, times: Array) -> Array:
    """How many of each profile are at risk at some point between neighbouring times, (profiles, gaps)."""
    first, beyond = sample.seen.watched(times)
    changes = np.zeros((profiles.size.size, times.size))
    np.add.at(changes, (profiles.member, first), 1)
    np.add.at(changes, (profiles.member, beyond), -1)
    return changes.cumsum(axis=1)[:, :-1]


def _mean(values: Array, weight: Array) -> Array:
    return np.where(weight > 0, values * weight, 0.0).sum(axis=0) / weight.sum(axis=0)
