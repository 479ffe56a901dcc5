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
        return _column(name, plain(node), attributes(node))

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


def _column(name: str, values: Any, about: dict[str, Any]) -> Column:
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
    elif "Date" in classes:
        series = pd.to_datetime(series.astype(float), unit="D")
    elif "POSIXct" in classes:
        zone = next(iter(about.get("tzone", ())), None) or "UTC"
        series = pd.to_datetime(series.astype(float), unit="s", utc=True).dt.tz_convert(str(zone))
    elif "difftime" in classes:
        series = pd.to_timedelta(series.astype(float) * _SECONDS[about["units"][0]], unit="s")
    elif "haven_labelled" in classes:
        return _labelled_column(name, series, about)
    return Column.of(name, series)


def _labelled_column(name: str, series: pd.Series, about: dict[str, Any]) -> Column:
    """As haven leaves one from Stata or SPSS, with its value labels and its user-missing values."""
    series = series.mask(series.isin(list(np.asarray(about.get("na_values", ())))))
    if "na_range" in about:
        series = series.mask(series.between(*np.asarray(about["na_range"])))
    codes: Any = about.get("labels")
    if not hasattr(codes, "to_series"):  # rdata keeps the names of numbers only
        return Column.of(name, series)
    return Column.of(name, series, {code: str(label) for label, code in codes.to_series().items()})
