"""The written-out signatures say what the declarations do."""

import inspect

import pytest

import curekit
from tests.internals.inputs import analysis, prediction, simulation, validation
from tests.study.designs import small

FUNCTIONS = [
    (curekit.fit, analysis.FIT),
    (curekit.compare, analysis.COMPARE),
    (curekit.backtest, prediction.BACKTEST),
    (curekit.FitResult.predict, prediction.PREDICT),
    (curekit.FitResult.contrasts, prediction.CONTRASTS),
    (curekit.FitResult.export, prediction.EXPORT),
    (curekit.FitResult.validate, validation.VALIDATE),
    (curekit.study, simulation.STUDY),
    (curekit.rescore, simulation.RESCORE),
    (curekit.simulate, simulation.SIMULATE),
]


@pytest.mark.parametrize(("function", "declared"), FUNCTIONS)
def test_a_function_takes_and_documents_the_declared_options(function, declared):
    keywords = {option.name: option for option in declared if option.python is not None}
    parameters = {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}
    assert parameters.keys() == keywords.keys()
    for name, parameter in parameters.items():
        assert parameter.default in (None, False, keywords[name].default, inspect.Parameter.empty)
        assert f"{name}: {keywords[name].help}" in " ".join(function.__doc__.split())


def test_a_comparison_and_a_study_take_the_same_seeds_and_spellings(tmp_path):
    (tmp_path / "a.toml").write_text('statistics = ["adjusted"]')
    compared = curekit.compare(example="melanoma", config=tmp_path / "a.toml", replicates=19, seed=2**70)
    studied = curekit.study(small(runs=1, statistic="adjusted"), replicates=19, seed=2**70, jobs=1)
    assert compared.seed == studied.seed == 2**70
    assert compared.to_dict()["settings"]["statistic"] == studied.to_dict()["settings"]["statistics"] == ["adjusted"]
