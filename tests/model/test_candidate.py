import pytest

from curekit import InputError
from tests.internals.engine import resolve_candidates


def test_names_structures_and_formulas():
    models = ["weibull", "weibull:nocure", {"model": "gamma", "label": "plain", "cure": "1"}]
    candidates = resolve_candidates(models, cure="age", latency="~ arm")
    found = [(c.label, c.structure.name, c.formulas.get("cure"), c.formulas.get("latency")) for c in candidates]
    assert found == [
        ("weibull", "mixture", "age", "arm"),
        ("weibull:nocure", "nocure", None, "arm"),
        ("plain", "mixture", None, "arm"),
    ]


def test_settings_reach_the_family():
    (candidate,) = resolve_candidates("piecewise:nonmixture", settings={"piecewise": {"cuts": [3, 1]}})
    assert list(candidate.family.settings["cuts"]) == [1, 3]


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("weibul", {}, "Did you mean 'weibull'"),
        ("weibull:nomixture", {}, "Did you mean 'nonmixture'"),
        ("weibull,weibull:mixture", {}, "Two candidates are called 'weibull'"),
        ("", {}, "No model is named"),
        ([{"model": "piecewise", "cut": 1}], {}, "Did you mean 'cuts'"),
        ([{"cuts": 1}], {}, "needs the key 'model'"),
        ("weibull", {"settings": {"piecewise": {"cuts": 1}}}, "no candidate"),
        ("weibull:nocure", {"cure": "age"}, "nothing to act on"),
        ([{"model": "weibull:nocure", "cure": "age"}], {}, "no cure fraction"),
    ],
)
def test_mistakes_are_named(models, options, message):
    with pytest.raises(InputError, match=message):
        resolve_candidates(models, **options)
