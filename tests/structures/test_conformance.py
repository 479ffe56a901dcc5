"""Each check of a structure, proved by one that breaks it."""

import threading

import numpy as np
import pytest
from attrs import evolve

import curekit
from curekit.testing import assert_conforms, check_structure
from curekit_structures.negbin import NegativeBinomial
from curekit_structures.nonmixture import NonMixture
from tests.internals.interface import STRUCTURES_CHECKS as CHECKS
from tests.internals.interface import registry
from tests.structures import cases
from tests.structures.cases import Geometric, NaiveNegativeBinomial


def variant(base, **members):
    return type(base.__name__, (base,), members)()


def shifted(method, by):
    return {method: lambda self, log_s, cure: getattr(Geometric, method)(Geometric(), log_s, cure) + by(log_s, cure)}


def in_place(self, log_s, cure):
    log_s *= 2
    return Geometric.log_slope(self, log_s / 2, cure)


def forgetful(self, log_s, logit, order):
    right = NonMixture.survival_derivatives(self, log_s, logit, order)
    return evolve(right, second={pair: entry for pair, entry in right.second.items() if pair != ("log_s", "cure")})


def fussy(self, log_s, cure):
    """Right on the checks' few dozen values, and wrong on a sample's hundreds."""
    return Geometric.log_slope(self, log_s, cure) + (np.nan if np.shape(log_s)[-1] > 100 else 0)


BROKEN = {
    "form": variant(Geometric, parameters=(curekit.Parameter("log_s", curekit.REAL),)),
    "transforms": variant(
        NaiveNegativeBinomial, parameters=(curekit.Parameter("k", curekit.Transform(np.sqrt, np.exp)),)
    ),
    "starts-at-one": variant(Geometric, **shifted("log_survival", lambda log_s, cure: -0.1 * np.exp(log_s))),
    "ends-at-cure": variant(Geometric, **shifted("log_survival", lambda log_s, cure: np.expm1(log_s))),
    "falls": variant(Geometric, **shifted("log_survival", lambda log_s, cure: -9 * np.exp(log_s) * np.expm1(log_s))),
    "slope": variant(Geometric, **shifted("log_slope", lambda log_s, cure: log_s)),
    "tails": variant(Geometric, **shifted("log_slope", lambda log_s, cure: 0 / np.exp(log_s))),
    "broadcasting": variant(Geometric, **shifted("log_slope", lambda log_s, cure: 0 * float(cure))),
    "inputs-unchanged": variant(Geometric, log_slope=in_place),
    "settings": variant(cases.Binomial, settings=property(lambda self: {"n": self.n + 1})),
    "pickling": variant(Geometric, __init__=lambda self: setattr(self, "lock", threading.Lock())),
    "derivatives": variant(NonMixture, survival_derivatives=forgetful),
    "inverse": variant(Geometric, inverse=lambda self, log_survival, logit: log_survival),
    "nested": variant(NegativeBinomial, nested=lambda self: [curekit.Nested("mixture", lambda: {"dispersion": 1})]),
    "identified": variant(
        Geometric,
        parameters=(curekit.Parameter("idle", curekit.REAL),),
        log_survival=lambda self, log_s, cure, idle: Geometric().log_survival(log_s, cure),
        log_slope=lambda self, log_s, cure, idle: Geometric().log_slope(log_s, cure),
    ),
    "recovery": variant(Geometric, log_slope=fussy),
}


def test_every_check_has_a_broken_structure():
    assert set(BROKEN) == {"form", *(check.name for check in CHECKS)}


@pytest.mark.parametrize("check", BROKEN)
def test_the_check_finds_the_fault(check):
    assert check in [failure.check for failure in check_structure(BROKEN[check]).failures]


@pytest.mark.parametrize(
    "structure",
    [
        *(entry.item.name for entry in registry().structures if entry.source.package == "curekit"),
        *(
            each()
            for each in (Geometric, NaiveNegativeBinomial, cases.Frailty, cases.PlainMixture, cases.PlainNonMixture)
        ),
        cases.Binomial(3),
    ],
    ids=str,
)
def test_right_structures_conform(structure):
    assert_conforms(structure)
