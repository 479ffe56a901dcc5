"""Each check of a statistic, proved by one that breaks it."""

import threading

import numpy as np
import pytest

import curekit
from curekit.testing import assert_conforms, check_statistic
from tests.cli.running import command
from tests.internals.interface import STATISTICS_CHECKS, registry


class CramerVonMises(curekit.Statistic):
    """The squared distance between the Kaplan–Meier curve and the fitted one, summed over the events."""

    name = "cvm"
    needs_competitor = False

    def in_order(self, lower):
        return np.argsort(lower, axis=1)

    def reduce(self, block):
        lower, upper = block.bounds
        order = self.in_order(lower)
        event = np.take_along_axis(upper < np.inf, order, axis=1)
        fitted = np.exp(np.take_along_axis(block.log_survival(block.null, lower), order, axis=1))
        observed = np.cumprod(1 - event / np.arange(lower.shape[1], 0, -1), axis=1)
        return {"w": (event * (observed - fitted) ** 2).sum(axis=1)}

    def p_value(self, observed, drawn):
        return (1 + np.count_nonzero(drawn >= observed)) / (1 + drawn.size)

    def test(self, observed, replicates, n):
        value, drawn = observed["w"], replicates["w"]
        return curekit.Outcome(statistic=value, p_bootstrap=self.p_value(value, drawn), replicates=drawn)


def variant(**members):
    return type("Variant", (CramerVonMises,), members)()


def reducing(function, **members):
    return variant(reduce=lambda self, block: {"w": function(block)}, **members)


def distance(block):
    return CramerVonMises().reduce(block)["w"]


def remembering(self, block):
    self.scale = getattr(self, "scale", None) or distance(block)[0]
    return {"w": distance(block) / self.scale}


def leaving_a_note(self, block):
    self.flip = True
    return {"w": distance(block)}


def verdict(selected, p_value=0.5):
    return lambda self, outcomes: curekit.Verdict(selected=selected(outcomes), statistic=1.0, p_bootstrap=p_value)


BROKEN = [
    ("form", variant(name="a:b")),
    ("pickling", variant(__init__=lambda self: setattr(self, "lock", threading.Lock()))),
    ("inputs-unchanged", reducing(lambda block: block.bounds[0].sort())),
    ("inputs-unchanged", reducing(lambda block: np.abs(block.q, out=block.q).sum(axis=1))),
    ("shapes", reducing(lambda block: block.loglik[block.null].sum(axis=0))),
    ("shapes", reducing(lambda block: np.squeeze(distance(block)))),
    ("shapes", variant(reduce=lambda self, block: distance(block))),
    ("shapes", reducing(lambda block: distance(block) + block.log_survival(block.null, np.inf).reshape(-1))),
    ("p-values", variant(p_value=lambda self, observed, drawn: np.mean(drawn >= observed))),
    ("p-values", variant(p_value=lambda self, observed, drawn: 2 * CramerVonMises().p_value(observed, drawn))),
    ("p-values", variant(test=lambda self, observed, replicates, n: 0.5)),
    ("repeatable", reducing(lambda block: distance(block) * np.random.default_rng().uniform(1, 2))),
    ("repeatable", variant(reduce=remembering)),
    ("repeatable", variant(p_value=lambda self, observed, drawn: 1 - np.random.default_rng().random())),
    ("repeatable", variant(reduce=leaving_a_note, p_value=lambda self, *_: 0.5 if hasattr(self, "flip") else 1)),
    ("rows", reducing(lambda block: distance(block) / distance(block).max())),
    ("rows", variant(reduce=lambda self, block: {"w": distance(block), f"{len(block.q)}": distance(block)})),
    ("order", variant(in_order=lambda self, lower: np.indices(lower.shape)[1])),
    ("weights", variant(takes_weights=True)),
    ("competitor", reducing(lambda block: block.q_mean)),
    ("competitor", variant(needs_competitor=True)),
    ("combine", variant(combine=verdict(lambda outcomes: None))),
    ("combine", variant(combine=verdict(min, p_value=0.0))),
    ("combine", variant(combine=verdict(lambda outcomes: sorted(outcomes)[1]))),
    ("unit", reducing(lambda block: np.abs(((block.bounds[1] < 1.5).mean(axis=1)) - 0.5))),
    ("uniform", reducing(lambda block: block.estimates[block.null]["cure"])),
    ("uniform", variant(p_value=lambda self, observed, drawn: CramerVonMises().p_value(observed, drawn) / 3)),
]


def test_every_check_has_a_broken_statistic():
    assert {check for check, _ in BROKEN} == {"form", *(check.name for check in STATISTICS_CHECKS)}


@pytest.mark.parametrize(("check", "statistic"), BROKEN, ids=[check for check, _ in BROKEN])
def test_the_check_finds_the_fault_and_no_other_does(check, statistic):
    assert [failure.check for failure in check_statistic(statistic).failures] == [check]


@pytest.mark.slow
def test_a_statistic_that_never_gives_a_p_value_fails():
    (failure,) = check_statistic(variant(p_value=lambda self, observed, drawn: None)).failures
    assert "only 0 of 200" in failure.problem


@pytest.mark.parametrize("name", [each.item.name for each in registry().statistics if each.source.package == "curekit"])
def test_the_built_in_statistics_conform(name):
    report = command("plugins", "check", name, "--json").json
    assert (report["failures"], report["notes"]) == ([], [])


def test_an_authors_statistic_conforms_and_the_wrong_tail_gets_a_note():
    assert_conforms(CramerVonMises())
    report = check_statistic(variant(p_value=lambda self, observed, drawn: CramerVonMises().p_value(-observed, -drawn)))
    assert report.passed
    assert "right tail" in report.notes[0]
    with pytest.raises(AssertionError, match="FAILED weights"):
        assert_conforms(variant(takes_weights=True))
