"""Runs of earlier formats, brought up to today's as they are read. Keys are added, and no value changes."""

from typing import Any

from curekit._results.document import Malformed
from curekit._results.records import ABOUT_THE_DATA, WALD


def migrate(manifest: dict[str, Any]) -> None:
    try:
        if manifest["format_version"] < 2:
            _from_format_1(manifest)
    except KeyError as error:
        raise Malformed(f"{error.args[0]} is missing") from None
    except (TypeError, IndexError, AttributeError) as error:
        raise Malformed(f"a value has the wrong type ({error})") from None


def _from_format_1(manifest: dict[str, Any]) -> None:
    """The verdict was the first statistic's, cure had a Wald interval, and warnings had no kinds."""
    for group in manifest["groups"]:
        shared = manifest["warnings"]
        group["warning_kinds"] = [ABOUT_THE_DATA if text in shared else "unknown" for text in group["warnings"]]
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
