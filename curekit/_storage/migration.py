"""Runs of earlier formats, brought up to today's as they are read. Keys are added, and no value changes."""

from typing import Any


def migrate(manifest: dict[str, Any]) -> None:
    if manifest["format_version"] < 2:
        _from_format_1(manifest)


def _from_format_1(manifest: dict[str, Any]) -> None:
    """The verdict was the first statistic's, cure had a Wald interval, and Maller and Zhou judged the follow-up."""
    for group in manifest["groups"]:
        group["follow_up"] |= dict.fromkeys(("finding", "ratio", "model", "cure"))
        for model in group["models"]:
            cure = None if model["formulas"]["cure"] else model["parameters"].get("cure")
            model["cure_interval"] = cure and {"lower": cure["lower"], "upper": cure["upper"], "method": "wald"}
        if manifest["kind"] == "compare":
            group["verdict"] = {
                "statistic": manifest["settings"]["statistic"][0],
                "p_value": group["mj"]["p_bootstrap"],
                "rejected": group["mj"]["rejected"],
                "selected": group["mj"]["selected"],
                "p_values": {model["name"]: model["p_bootstrap"] for model in group["models"]},
                "misfit": None,
            }
