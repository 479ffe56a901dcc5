"""How often the intervals of predictions hold the truth.

    python tests/benchmarks/coverage.py [RUNS [SETTING ...]]

Samples and true values come from SciPy, not from curekit.
"""

import sys

import numpy as np
import pandas as pd
from attrs import frozen
from scipy import integrate, special, stats

import curekit

TIMES = (0.5, 1.0, 2.0)
PROBABILITIES = (0.25, 0.5)
NEW = pd.DataFrame({"arm": [0.0, 1.0], "x": [1.0, -0.5]})


@frozen
class Setting:
    """A Weibull truth with shape 1.5 and a cure fraction of 0.3, censored uniformly on (1, 6)."""

    n: int
    structure: str = "mixture"
    covariates: bool = False
    entry: bool = False

    def law(self, arm, x):
        """The cure fraction and the family's distribution."""
        cure = special.expit(special.logit(0.3) + self.covariates * (0.6 * arm - 0.4 * x))
        return cure, stats.weibull_min(1.5, scale=np.exp(-self.covariates * 0.5 * x / 1.5))

    def time_at(self, survival, cure, law):
        mixes = self.structure == "mixture"
        fallen = (1 - survival) / (1 - cure) if mixes else np.log(survival) / np.log(cure)
        return law.ppf(np.minimum(fallen, 1))

    def sample(self, rng):
        """The first n subjects who live to enter."""
        size = 3 * self.n
        arm, x = rng.integers(0, 2, size).astype(float), rng.normal(size=size)
        lifetime = self.time_at(rng.random(size), *self.law(arm, x))
        censoring, entry = rng.uniform(1, 6, size), rng.random(size) * self.entry
        columns = {"time": np.minimum(lifetime, censoring), "event": lifetime <= censoring, "entry": entry}
        return pd.DataFrame(columns | {"arm": arm, "x": x})[lifetime > entry].head(self.n)

    def truth(self, arm, x):
        """In the order of a table of predictions."""
        (cure, law), t, mixes = self.law(arm, x), np.array(TIMES), self.structure == "mixture"

        def survival(t):
            return cure + (1 - cure) * law.sf(t) if mixes else cure ** law.cdf(t)

        hazard = law.pdf(t) * ((1 - cure) / survival(t) if mixes else -np.log(cure))
        means = [integrate.quad(survival, 0, horizon)[0] for horizon in t]
        quantiles = self.time_at(1 - np.array(PROBABILITIES), cure, law)
        return np.concatenate([[cure], survival(t), hazard, means, cure / survival(t), quantiles])


SETTINGS = {
    "mixture": Setting(250),
    "small": Setting(60),
    "non-mixture": Setting(250, "nonmixture"),
    "delayed-entry": Setting(250, entry=True),
    "covariates": Setting(250, covariates=True),
}


def coverage(setting, runs, level=0.95):
    """Each prediction with the share of runs in which it was covered. A missing interval is a miss."""
    new = NEW if setting.covariates else None
    options = {"cure": "arm + x", "latency": "x"} if setting.covariates else {}
    truth = np.concatenate([setting.truth(*row) for row in ([(0, 0)] if new is None else new.to_numpy())])
    rng, hits = np.random.default_rng(1), np.zeros(truth.size)
    for _ in range(runs):
        result = curekit.fit(setting.sample(rng), model=f"weibull:{setting.structure}", entry="entry", **options)
        table = result.predict(
            times=TIMES, quantiles=PROBABILITIES, new=new, level=level, models=result.models["model"]
        )
        hits += ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
    return table[["subject", "quantity", "time", "probability"]].assign(covered=hits / runs)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(f"{count} runs a setting, Monte Carlo standard error {np.sqrt(0.95 * 0.05 / count):.3f}")
    for name in sys.argv[2:] or SETTINGS:
        rates = coverage(SETTINGS[name], count).groupby("quantity", sort=False)["covered"]
        print(f"\n{name}\n{rates.agg(['min', 'max']).to_string()}", flush=True)
