"""R's .rds files, through the optional rdata, which parses them and runs nothing that they hold."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.column import Column
from curekit._reading.table import Request, Table

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_rds(path: Path, request: Request) -> Table:
    """Read the wanted columns of a data frame, a tibble or a data.table."""
    try:
        import rdata
    except ImportError:
        raise InputError(
            "R files need the optional package rdata (curekit's extra 'formats'). Install it with: pip install rdata"
        ) from None

    def plain(node: Any) -> Any:
        """With no class applied: rdata knows neither dates nor labels, and would return bare numbers for them."""
        whole = dataclasses.replace(parsed, object=node)
        return rdata.conversion.convert(whole, {}, default_encoding=parsed.extra.encoding or "utf-8")

    def attributes(node: Any) -> dict[str, Any]:
        return plain(node.attributes) if node.attributes else {}

    def column(name: str, position: int) -> Column:
        node = parsed.object.value[position]
        return _column(name, plain(node), attributes(node), labels(node))

    def labels(node: Any) -> dict[Any, str]:
        """The value labels that haven leaves from Stata or SPSS. rdata would drop the names of codes that are text."""
        link = node.attributes
        while link is not None and link.tag is not None:
            if plain(link.tag) == "labels" and (names := attributes(link.value[0]).get("names")) is not None:
                return dict(zip(np.asarray(plain(link.value[0])).tolist(), map(str, names), strict=True))
            link = link.value[1]
        return {}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about each class that it is not asked to apply
        parsed = rdata.parser.parse_file(path, extension=".rds")
        about = attributes(parsed.object)
        if "data.frame" not in list(about.get("class", ())):
            raise InputError("The .rds file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
        header = [str(title) for title in about["names"]]
        return Table(
            {name: column(name, position) for name, position in request.locate(header).items()},
            spare={title: column(title, position).values for title, position in request.locate_spare(header).items()},
        )


def _column(name: str, values: Any, about: dict[str, Any], labels: dict[Any, str]) -> Column:
    classes = set(about.get("class", ()))
    if isinstance(values, list | dict) or len(about.get("dim", ())) > 1 or "integer64" in classes:
        raise InputError(
            f"Column '{name}' is a list, a matrix such as Surv(), or an integer64. Make plain columns of it in R."
        )
    require_rows(len(values))
    series = pd.Series(np.ma.filled(np.ma.asarray(values).astype(object), np.nan)).infer_objects()
    if "factor" in classes:
        levels = [None if level is None else str(level) for level in about["levels"]]
        cells = series.map(dict(enumerate(levels, 1)))
        series = pd.Series(pd.Categorical(cells, [level for level in levels if level is not None]))
    elif classes & {"Date", "POSIXct"}:
        zone = next(iter(about.get("tzone", ())), None) or "UTC"
        seconds = series.astype(float) * (_SECONDS["days"] if "Date" in classes else 1)
        is_open = np.isinf(seconds)  # R's dates may be infinite, as the open end of an interval is
        series = pd.to_datetime(seconds.mask(is_open), unit="s", utc=True).dt.tz_convert(str(zone))
        series = series.dt.tz_localize(None) if "Date" in classes else series
        series = series.astype(object).mask(is_open, seconds) if is_open.any() else series
    elif "difftime" in classes:
        series = pd.to_timedelta(series.astype(float) * _SECONDS[about["units"][0]], unit="s")
    if "na_values" in about:
        series = series.mask(series.isin(list(np.asarray(about["na_values"]))))
    if "na_range" in about:
        series = series.mask(series.between(*np.asarray(about["na_range"])))
    return Column.of(name, series, labels)
