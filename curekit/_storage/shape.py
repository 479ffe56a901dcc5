"""The keys and types that run.json must have, so that damage is named at loading and not met later.

A shape is a type, a union of types, a dict of required keys, `[shape]` for a list, `{str: shape}` for a
mapping with any keys, or `(shape,)` for one that may be null. Further keys are allowed everywhere.
"""

from collections.abc import Iterator, Mapping
from typing import Any

_NUMBER = int | float | None
_TEXT = str | None

_ENDS = dict.fromkeys(("estimate", "lower", "upper"), _NUMBER)
_P_VALUES = {"p_bootstrap": _NUMBER, "p_asymptotic": _NUMBER, "rejected": bool | None}
_VERDICT = {"statistic": _NUMBER, "selected": _TEXT, **_P_VALUES}

_MODEL = {
    **dict.fromkeys(("name", "family", "structure", "status"), str),
    **dict.fromkeys(("loglik", "aic", "bic", "cure_fraction"), _NUMBER),
    "formulas": {"cure": _TEXT, "latency": _TEXT},
    "settings": dict,
    "reason": _TEXT,
    "boundary": [str],
    "parameters": {str: {**_ENDS, "se": _NUMBER, "boundary": bool}},
}
_GROUP = {
    "group": _TEXT,
    "n": int,
    "events": int,
    "analysed": bool,
    "reason": _TEXT,
    "models": [_MODEL],
    "warnings": [str],
    "advice": [str],
    "kaplan_meier": [
        {
            "at_risk": int,
            "events": int,
            "time": int | float,
            **dict.fromkeys(("survival", "lower", "upper"), _NUMBER),
        }
    ],
    "median_survival": _ENDS,
    "follow_up": {"p_value": _NUMBER, "sufficient": bool | None, "note": _TEXT},
    "likelihood_ratio": [
        {
            "inner": str,
            "outer": str,
            "reference": str,
            "statistic": _NUMBER,
            "p_value": _NUMBER,
            "note": _TEXT,
        }
    ],
}
_PART = {"formula": str, "levels": {str: [str]}}
_FIT = {
    "settings": {"models": [{"label": str, "model": str}], "resolution": _NUMBER, "rounding": _TEXT},
    "data": {
        "source": _TEXT,
        "hash": str,
        "rows_read": int,
        "rows_used": int,
        "left_out": {str: int},
        "time_unit": _TEXT,
    },
    "versions": {"curekit": str, "plugins": [dict]},
    "warnings": [str],
    "groups": [_GROUP],
    "fitted": [{"group": _TEXT, "model": str, "record": {"status": str, "latency": (_PART,), "cure": (_PART,)}}],
    "tables": {str: {"rows": int, "columns": [str]}},
}
_TESTED_MODEL = {
    **dict.fromkeys(("q_mean", "q_sd", "bias", "j", "failed_replicates"), _NUMBER),
    **_P_VALUES,
    "statistics": {str: {"j": _NUMBER, **_P_VALUES}},
}
_TESTED_GROUP = {
    "models": [_TESTED_MODEL],
    "censoring": _TEXT,
    "censoring_p_value": _NUMBER,
    "mj": _VERDICT,
    "statistics": {str: _VERDICT},
    "vuong": [{"first": str, "second": str, "statistic": _NUMBER, "p_value": _NUMBER}],
}
_TESTS = {
    "seed": int,
    "settings": {"replicates": int, "alpha": float, "censoring": str, "statistic": [str]},
    "groups": [_TESTED_GROUP],
}
_SINCE_FORMAT_2 = {
    "follow_up": {"finding": _TEXT, "ratio": _NUMBER, "model": _TEXT, "cure": _NUMBER},
    "models": [{"cure_interval": ({"lower": _NUMBER, "upper": _NUMBER, "method": str},)}],
}
_VERDICT_SINCE_FORMAT_2 = {
    "statistic": str,
    "p_value": _NUMBER,
    "rejected": bool | None,
    "selected": _TEXT,
    "p_values": {str: _NUMBER},
    "misfit": (dict.fromkeys(("time", "observed", "fitted", "start", "end"), int | float),),
}


def fault_in(manifest: Mapping[str, Any]) -> str | None:
    """The first thing that is missing or of the wrong type, in words."""
    if manifest.get("kind") not in ("fit", "compare"):
        return "kind is not 'fit', 'compare' or 'study'"
    tested = manifest["kind"] == "compare"
    shapes = [_FIT, _TESTS] if tested else [_FIT]
    if manifest["format_version"] >= 2:
        shapes.append({"groups": [_SINCE_FORMAT_2 | ({"verdict": _VERDICT_SINCE_FORMAT_2} if tested else {})]})
    fault = next((fault for shape in shapes for fault in _faults(manifest, shape, "")), None)
    if fault or not manifest["groups"]:
        return fault or "groups is empty"
    if tested and not manifest["settings"]["statistic"]:
        return "settings.statistic is empty"
    if any(group["group"] is not None for group in manifest["groups"]) and "by" not in manifest["settings"]:
        return "settings.by is missing"
    needed = ["data", "kaplan_meier", *(["replicates"] if manifest["kind"] == "compare" else [])]
    return next((f"tables.{name} is missing" for name in needed if name not in manifest["tables"]), None)


def _faults(value: Any, shape: Any, place: str) -> Iterator[str]:
    if isinstance(shape, tuple):
        yield from () if value is None else _faults(value, shape[0], place)
    elif not isinstance(value, type(shape) if isinstance(shape, dict | list) else shape):
        yield f"{place} has the wrong type"
    elif isinstance(shape, list):
        for position, item in enumerate(value):
            yield from _faults(item, shape[0], f"{place}[{position}]")
    elif isinstance(shape, dict):
        for key, inner in (dict.fromkeys(value, shape[str]) if str in shape else shape).items():
            where = f"{place}.{key}" if place else key
            yield from _faults(value[key], inner, where) if key in value else [f"{where} is missing"]
