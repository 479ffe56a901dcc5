"""Runs of earlier formats, brought up to today's as they are read. No value changes."""

from typing import Any

from curekit._results.records import SHOWN, WALD, normal_p_value


def migrate(manifest: dict[str, Any]) -> None:
    if manifest["format_version"] < 2:
        _from_format_1(manifest)
    if manifest["format_version"] < 3:
        _from_format_2(manifest)


def _from_format_1(manifest: dict[str, Any]) -> None:
    """In format 1 the verdict was the first statistic's, and the cure fraction had a Wald interval."""
    for group in manifest["groups"]:
        for model in group["models"]:
            cure = None if model["formulas"]["cure"] else model["parameters"].get("cure")
            model["cure_interval"] = cure and {"lower": cure["lower"], "upper": cure["upper"], "method": WALD}
        if manifest["kind"] == "compare":
            group["verdict"] = {
                "statistic": manifest["settings"]["statistic"][0],
                "p_value": group["mj"]["p_bootstrap"],
                "rejected": group["mj"]["rejected"],
                "selected": group["mj"]["selected"],
                "p_values": {model["name"]: model["p_bootstrap"] for model in group["models"]},
            }


def _from_format_2(manifest: dict[str, Any]) -> None:
    """Format 2 did not say whether the data determine the cure fraction, so a bound is taken from the stored survival,
    unless that counts deaths from other causes too. It knew a coefficient only by the colon in its name, and gave a fit
    a key for each of three formulas."""
    net = any(manifest["settings"].get(key) for key in ("life_table", "background_hazard"))
    for group in manifest["groups"]:
        fitted = [model for model in group["models"] if model["aic"] is not None]
        lowest = min(fitted, key=lambda model: round(model["aic"], 6), default={"name": None})["name"]
        model = group["verdict"]["selected"] if "verdict" in group else lowest
        limits = [row["upper"] for row in group["kaplan_meier"] if row["upper"] is not None and not net]
        shown = group["follow_up"].get("finding") == SHOWN
        group["cure"] = model and {"model": model, "determined": shown, "at_most": min([1.0, *limits]), "levels": []}
        for model in fitted:
            names = list(model["parameters"])
            model["n_parameters"] = len(names) - any(name.startswith("share[") for name in names)
            for name, each in model["parameters"].items():
                if ":" in name:
                    target, _, column = name.partition(":")
                    each |= {"target": target, "part": target, "term": column, "label": column}
                    each["p_value"] = normal_p_value(each["estimate"], each["se"])
    for record in (each["record"] for each in manifest["fitted"]):
        parts = [part for part in ("latency", "cure", "shares") if record.get(part)]
        record |= {"formulas": [{"target": part, **record[part]} for part in parts], "fixed": {}}
