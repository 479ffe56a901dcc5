"""Small studies, a family of the user's own, and patience, for the tests of studies and pools."""

import time

import numpy as np

import curekit

WEIBULL = {"label": "W", "model": "weibull", "cure": 0.3, "parameters": {"k": 2.6, "lam": 1.4}}
GOMPERTZ = {"label": "G", "model": "gompertz", "cure": 0.3, "parameters": {"alpha": 0.2, "xi": 1.1}}

TOML = """
seed = 5
replicates = 19
models = ["weibull", "gompertz"]
n = 60
follow_up = {rate = 0.1}
censoring = "exponential"

[[truth]]
label = "W"
model = "weibull"
cure = 0.3
parameters = {k = 2.6, lam = 1.4}
"""


def small(**changes):
    """TOML as a mapping, with two runs."""
    design = {"seed": 5, "runs": 2, "replicates": 19, "models": ["weibull", "gompertz"], "n": 60}
    return design | {"follow_up": {"rate": 0.1}, "censoring": "exponential", "truth": [WEIBULL]} | changes


def with_truth(**changes):
    return small(truth=[WEIBULL | changes])


def power_family(power=2.0, name="power"):
    """S = exp(−(t/scale)^power), from a class that cannot be imported, like one in a notebook."""

    class Power(curekit.Distribution):
        parameters = (curekit.Parameter("scale", curekit.POSITIVE),)

        def log_survival(self, t, scale):
            return -((t / scale) ** power)

        def log_density(self, t, scale):
            return np.log(power / scale) + (power - 1) * np.log(t / scale) - (t / scale) ** power

        def sample(self, rng, size, scale):
            return scale * rng.weibull(power, size)

        def initial(self, event_times):
            return {"scale": np.median(event_times)}

    Power.name = name
    return Power()


def wait_for(condition, what):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.02)
    return found
