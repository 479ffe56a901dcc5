"""Results of every awkward kind, each computed once, and a reader of the pages made from them."""

import base64
from functools import cache
from html.parser import HTMLParser
from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import pandas as pd

import curekit
from tests.internals.outputs import run_page, study_page

SCRIPT = "</title></pre><script>window.hacked=1</script>"
HANDLER = '"><img src=x onerror=window.hacked=1>'
LABELS = ["_$a^{b$ \\frac", "<b>&amp; {{7*7}}", "生存 🙂 \x07", "long" * 60]
BY = "=[arm]/$x$ <i>"


class Broken(curekit.Distribution):
    name = "broken"
    parameters = (curekit.Parameter("rate", curekit.POSITIVE),)

    def log_survival(self, t, rate):
        raise RuntimeError(SCRIPT)

    log_density = log_survival

    def sample(self, rng, size, rate):
        return rng.exponential(1 / rate, size)

    def initial(self, event_times):
        return {"rate": 1.0}


def example(name):
    with (files("curekit") / "_examples" / f"{name}.csv").open("rb") as stream:
        return pd.read_csv(stream)


@cache
def melanoma():
    return curekit.compare(example="melanoma", replicates=39, seed=1, statistic="paper,adjusted", jobs=1)


@cache
def hostile():
    """Two groups, one of them too small, with markup wherever a user can put text, and a fit that fails."""
    frame = example("melanoma").assign(**{BY: SCRIPT})
    frame.loc[:1, BY] = HANDLER
    families = ["weibull", "gompertz", "loglogistic", "lognormal"]
    models = [{"model": family, "label": label} for family, label in zip(families, LABELS, strict=True)]
    return curekit.compare(frame, by=BY, models=[Broken(), *models], replicates=19, seed=1, jobs=1)


@cache
def regression():
    """With covariates, delayed entry and times in whole months."""
    frame = example("gbsg")
    frame["time"] //= 30
    frame["entered"] = 1 + np.arange(len(frame)) % 12
    return curekit.compare(
        frame[frame["time"] > frame["entered"]][:250],
        models="weibull,lognormal:nonmixture",
        cure="hormone",
        latency="age",
        entry="entered",
        resolution=1,
        censoring="exponential",
        statistic="sandwich",
        replicates=19,
        seed=1,
        jobs=1,
    )


@cache
def dozen():
    families = ["exponential", "weibull", "loglogistic", "lognormal"]
    models = [family + structure for family in families for structure in ("", ":nonmixture", ":nocure")]
    return curekit.fit(example="gbsg", models=models)


WEIBULL = {"label": "W", "model": "weibull", "cure": 0.3, "parameters": {"k": 2.6, "lam": 1.4}}
STUDY = {
    "seed": 1,
    "runs": 4,
    "replicates": 19,
    "alpha": 0.1,
    "models": ["weibull", "exponential"],
    "n": [40, 80],
    "follow_up": [{"rate": 0.1}],
    "censoring": "exponential",
    "truth": [WEIBULL, WEIBULL | {"label": SCRIPT + "$^$", "n": 50, "nulls": "truth"}],
}


@cache
def study():
    return curekit.study(STUDY, jobs=1)


def study_html(result):
    return study_page(result.to_dict(), {"rejections": result.rejections, "estimates": result.estimates})


@cache
def html_of(make):
    return study_html(study()) if make is study else run_page(make()._shown)


class Page(HTMLParser):
    """The elements of a page, its text, and the text of each element that has an id."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.pieces, self.by_id = [], [], {}
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        tag, attributes = self.elements[-1] if self.elements else ("style", {})
        if tag != "style":
            self.pieces.append(data)
            self.by_id.setdefault(attributes.get("id"), data)

    @property
    def images(self):
        return [attributes for tag, attributes in self.elements if tag == "img"]

    def svg(self, position):
        return ElementTree.fromstring(base64.b64decode(self.images[position]["src"].partition(",")[2]))
