"""How often the intervals of contrasts between two arms hold the truth.

    python tests/benchmarks/contrast_coverage.py [RUNS [SETTING ...]]

Samples and true values come from NumPy and SciPy, not from curekit.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, stats

import curekit
from curekit._analysis import summary
from curekit._curves.plateau import maller_zhou

TIMES, RATE, AGE, PER_ARM = (1.0, 30.0), 0.035, 60, 200
TABLE = pd.DataFrame({"age": range(110), "hazard": 2e-5 * np.exp(0.095 * np.arange(110))})
LAWS = stats.weibull_min(1.5, scale=1.0), stats.weibull_min(1.5, scale=1.25)


class Setting(NamedTuple):
    cures: tuple[float, float] = (0.3, 0.45)
    follow_up: tuple[float, float] = (1, 6)
    options: tuple = (("by", "arm"),)

    def sample(self, rng):
        lifetime = np.concatenate(
            [
                np.where(rng.random(PER_ARM) < cure, np.inf, law.rvs(PER_ARM, random_state=rng))
                for cure, law in zip(self.cures, LAWS, strict=True)
            ]
        )
        censoring = rng.uniform(*self.follow_up, lifetime.size)
        arm = np.repeat(["control", "treated"], PER_ARM)
        return pd.DataFrame({"time": np.minimum(lifetime, censoring), "event": lifetime <= censoring, "arm": arm})

    def truth(self):
        """In the order of a table of contrasts."""
        rates, t = TABLE["hazard"].to_numpy()[AGE:], np.array(TIMES)

        def arm(cure, law):
            def survival(t):
                return (cure + (1 - cure) * law.sf(t)) * np.exp(-np.interp(t, range(51), [0, *rates.cumsum()]))

            def mean(rate, end):
                return integrate.quad(lambda u: survival(u) / (1 + rate) ** u, 0, end, points=range(30), limit=200)[0]

            hazard = (1 - cure) * law.pdf(t) / (cure + (1 - cure) * law.sf(t)) + rates[t.astype(int)]
            return np.array([cure, *survival(t), *(mean(rate, end) for rate in (0, RATE) for end in t)]), hazard

        (control, below), (treated, above) = map(arm, self.cures, LAWS)
        return np.append(treated - control, above / below)


SETTINGS = {
    "plateau": Setting(),
    "covariate": Setting(options=(("cure", "arm"), ("latency", "arm"))),
    "short": Setting(follow_up=(0.5, 1.5)),
    "boundary": Setting(cures=(0.0, 0.2), follow_up=(1, 4)),
}


def coverage(setting, runs):
    """For each contrast, the share of runs that give an interval, and the share of those that hold the truth."""
    rng, truth, covered, given = np.random.default_rng(1), setting.truth(), [], []
    options = {"discount": RATE, "unit": "years", "life_table": TABLE, "age": AGE, "mortality": "add"}
    for _ in range(runs):
        result = curekit.fit(setting.sample(rng), model="weibull", **dict(setting.options))
        table = result.contrasts("control", TIMES, **options)
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
        given.append(table["lower"].notna())
    shares = {"given": np.mean(given, axis=0), "covered": np.sum(covered, axis=0) / np.sum(given, axis=0)}
    # By then both hazards are the population's to the last digit.
    return table[["quantity", "time"]].assign(**shares).query("quantity != 'hazard_ratio' or time < 30")


if __name__ == "__main__":
    # The plateau finding fits six more models to each arm, and no contrast uses it.
    summary.follow_up = lambda sample, fits: maller_zhou(sample)
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(f"{count} runs a setting, Monte Carlo standard error {np.sqrt(0.95 * 0.05 / count):.3f}")
    for name in sys.argv[2:] or SETTINGS:
        print(f"\n{name}\n{coverage(SETTINGS[name], count).to_string(index=False)}", flush=True)
