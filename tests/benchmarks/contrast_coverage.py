"""How often the intervals of contrasts between two arms, and those of an average in one arm, hold the truth.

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
from curekit._api.predicting import ask
from curekit._curves.contrasts import contrasts
from curekit._curves.plateau import maller_zhou
from curekit._curves.predictions import predictions

TIMES, RATE, AGE, PER_ARM = (1.0, 30.0), 0.035, 60, 200
TABLE = pd.DataFrame({"age": range(110), "hazard": 2e-5 * np.exp(0.095 * np.arange(110))})
LAWS = stats.weibull_min(1.5, scale=1.0), stats.weibull_min(1.5, scale=1.25)


class Setting(NamedTuple):
    cures: tuple[float, float] = (0.3, 0.45)
    follow_up: tuple[float, float] = (1, 6)
    options: tuple = (("by", "arm"),)
    models: tuple[str, ...] = ("weibull",)
    """If there are several, it is their average that is judged."""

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
        """The contrasts in the order of their table, and then the control arm's own values without its hazard."""
        rates, t = TABLE["hazard"].to_numpy()[AGE:], np.array(TIMES)

        def arm(cure, law):
            def survival(t):
                return (cure + (1 - cure) * law.sf(t)) * np.exp(-np.interp(t, range(51), [0, *rates.cumsum()]))

            def mean(rate, end):
                return integrate.quad(lambda u: survival(u) / (1 + rate) ** u, 0, end, points=range(30), limit=200)[0]

            hazard = (1 - cure) * law.pdf(t) / (cure + (1 - cure) * law.sf(t)) + rates[t.astype(int)]
            return np.array([cure, *survival(t), *(mean(rate, end) for rate in (0, RATE) for end in t)]), hazard

        (control, below), (treated, above) = map(arm, self.cures, LAWS)
        return np.concatenate([treated - control, above / below, control])


LEVELS, SHORT = (("cure", "arm"), ("latency", "arm")), (0.5, 1.5)
SEVERAL = ("weibull", "loglogistic", "weibull:nocure", "loglogistic:nocure")
SETTINGS = {
    "plateau": Setting(),
    "covariate": Setting(options=LEVELS),
    "short": Setting(follow_up=SHORT),
    "short-covariate": Setting(follow_up=SHORT, options=LEVELS),
    "boundary": Setting(cures=(0.0, 0.2), follow_up=(1, 4)),
    "average": Setting(models=SEVERAL),
    "short-average": Setting(follow_up=SHORT, models=SEVERAL),
}


def one_run(setting, rng):
    """The rows of the table that are judged, in the order of the truth."""
    result = curekit.fit(setting.sample(rng), models=setting.models, **dict(setting.options))
    options = {"discount": RATE, "unit": "years", "life_table": TABLE, "age": AGE, "mortality": "add", "times": TIMES}
    options |= {"versus": "control", "quantiles": [], "models": setting.models, "average": len(setting.models) > 1}
    asked = ask(result._run, options)  # one request serves both tables, so that each fit is drawn once
    table = contrasts(asked).assign(of="contrast")
    if not options["average"]:
        return table
    own = predictions(asked).assign(of="control").query("group == 'control'")
    own = own[own["quantity"].isin(table["quantity"])]
    return pd.concat([table, own]).query("model == 'average'").reset_index(drop=True)


def coverage(setting, runs):
    """For each quantity, the share of runs whose interval holds the truth, and its median width.

    A missing interval counts as a miss.
    """
    rng, truth = np.random.default_rng(1), setting.truth()
    tables = [one_run(setting, rng) for _ in range(runs)]
    lower, upper = (np.array([table[end] for table in tables]) for end in ("lower", "upper"))
    truth = truth[: lower.shape[1]]
    found = {"covered": ((lower <= truth) & (truth <= upper)).mean(axis=0), "width": np.median(upper - lower, axis=0)}
    # By then both hazards are the population's to the last digit.
    return tables[0][["of", "quantity", "time"]].assign(**found).query("quantity != 'hazard_ratio' or time < 30")


if __name__ == "__main__":
    # The plateau finding fits six more models to each arm, and no contrast uses it.
    summary.follow_up = lambda sample, fits: maller_zhou(sample)
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(f"{count} runs a setting, Monte Carlo standard error {np.sqrt(0.95 * 0.05 / count):.3f}")
    for name in sys.argv[2:] or SETTINGS:
        print(f"\n{name}\n{coverage(SETTINGS[name], count).to_string(index=False)}", flush=True)
