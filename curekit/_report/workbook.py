"""One workbook from which a spreadsheet model can rebuild every curve, and vary it."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import compress, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import curekit
from curekit._curves.contrasts import contrasts
from curekit._curves.draws import DrawnParameters, draw_parameters
from curekit._curves.options import FORECAST
from curekit._curves.predictions import predictions
from curekit._curves.projection import Projection, rejected
from curekit._curves.uncertainty import stream
from curekit._data.life_table import YEARS_PER_UNIT
from curekit._errors import InputError
from curekit._files import atomic_path
from curekit._limits import MAX_SHEET_ROWS
from curekit._model.causes import lifetimes
from curekit._model.model import Model
from curekit._report.assumptions import projection_notes, with_rejections
from curekit._report.characters import printable
from curekit._report.forecast_sheet import NOTE, forecast_sheet
from curekit._report.formulas import covariate_formulas, incidence_formulas, own_formula, scale, survival_formula
from curekit._report.wording import all_warnings, listed
from curekit._results import frames
from curekit._results.records import Comparison, ParameterResult

Key = tuple[str | None, str]
Row = Sequence[Any]

_LOG_CURE = "log_cure"
_NOT_PARAMETRIC = "With a free baseline it has no formula, parameters or draws. Take its curve from `curves`."
_SHEETS = {
    "fits": "Each model's fit. `weight` is its share of the average, if there is one.",
    "parameters": "`estimate` is on the natural scale, in the data's unit, with every covariate at 0. `transformed` is "
    "its value on `scale`. Intervals are at 95%. A `fixed` parameter is the same in every draw.",
    "covariance": "Of the transformed values. For a draw, add to each `transformed` the SUMPRODUCT of its `cholesky` "
    "row and one row of standard normal numbers, and undo the scale.",
    "curves": "The table of `curekit predict`. Infinity is written as the text inf.",
    "draws": "On the natural scale, and independent between groups and models. They come from the same description of "
    "the likelihood as the intervals of `curves`, so their quantiles give those intervals.",
}


def require_workbook_name(path: Path) -> None:
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"'{path}' must end in .xlsx, since it will be a workbook.")


def is_workbook(path: Path) -> bool:
    """Whether this is an earlier export, to which nobody has added a sheet or put their name as its editor."""
    from openpyxl import load_workbook

    try:
        with closing(load_workbook(path, read_only=True)) as book:
            further = set(book.sheetnames) - {"contrasts", "population", FORECAST}
            return further == {*_SHEETS, "notes"} and not book.properties.lastModifiedBy
    except Exception:  # openpyxl raises errors of many kinds for a file that is no workbook
        return False


def write_workbook(path: Path, projection: Projection, draws: int, seed: int) -> list[str]:
    """Returns the warnings that its notes hold about the projection, the formulas and the forecast's draws."""
    parametric = {key: fit for key, fit in projection.candidates.items() if not fit.model.candidate.is_cox}
    _require_rows("draws", draws * len(parametric), "Ask for fewer --draws or --models.")
    summary, warnings = projection.run.summary, with_rejections(projection)
    drawn = {
        key: draw_parameters(fit, summary.group(key[0]).model(key[1]), draws, stream(seed, *key))
        for key, fit in parametric.items()
    }
    tables = {"curves": predictions(projection)} | ({"contrasts": contrasts(projection)} if projection.versus else {})
    for name, table in tables.items():
        _require_rows(name, len(table), "Ask for fewer --times or --models, or use `curekit predict --out`.")
    names = list(dict.fromkeys(name for each in drawn.values() for name in each.names))
    formulas = {key: survival_formula(projection.candidates[key], each) for key, each in drawn.items()}
    doubts = [(key, text) for key, fit in parametric.items() for text in _withheld(fit.model, formulas[key])]
    doubts += [(key, _NOT_PARAMETRIC) for key in projection.candidates if key not in parametric]
    forecast, cramped = forecast_sheet(projection, draws, seed) if projection.has_forecast and draws else ([], [])
    doubts += [((None, FORECAST), text) for text in cramped]
    sheets: dict[str, Iterable[Row]] = {
        "fits": _rows(_fits(projection)),
        "parameters": _parameters(projection, drawn),
        "covariance": _covariance(drawn, names),
        **{name: _rows(table) for name, table in tables.items()},
        **({"population": population} if len(population := _population(projection)) > 1 else {}),
        "draws": _draws(drawn, names),
        **({FORECAST: forecast} if forecast else {}),
        "notes": [
            ("group", "model", "item", "text"),
            *((None, None, "warning", text) for text in [*all_warnings(summary), *warnings]),
            *((*key, "warning", text) for key, text in doubts),
            *((None, None, *note) for note in _general_notes(projection, seed)),
            *(
                (*key, *note)
                for key in drawn
                for note in _model_notes(projection.candidates[key].model, drawn[key], formulas[key])
            ),
        ],
    }
    _write(path, sheets)
    return warnings + [
        f"'{model}'" + ("" if group is None else f" in group '{group}'") + f": {text}"
        for (group, model), text in doubts
    ]


def _require_rows(sheet: str, rows: int, way_out: str) -> None:
    if rows >= MAX_SHEET_ROWS:
        raise InputError(f"The sheet '{sheet}' would have {rows:,} rows, and Excel takes {MAX_SHEET_ROWS:,}. {way_out}")


def _rows(table: pd.DataFrame) -> Iterator[Row]:
    yield list(table)
    yield from table.astype(object).where(table.notna(), None).itertuples(index=False, name=None)


def _fits(projection: Projection) -> pd.DataFrame:
    run, table = projection.run, frames.models(projection.run.summary, wider=True)
    keys = [
        (None if group is pd.NA else group, model) for group, model in zip(table["group"], table["model"], strict=True)
    ]
    if isinstance(run.summary, Comparison):
        verdicts = {group.group: group.verdict for group in run.summary.groups}
        p_values = {group: each.p_values | (each.wider_p_values or {}) for group, each in verdicts.items()}
        table["p_value"] = [p_values[group].get(model) for group, model in keys]
        table["rejected"] = pd.Series([model in rejected(run, group) for group, model in keys], dtype=object).where(
            table["p_value"].notna()
        )
        table["selected"] = [model == verdicts[group].selected for group, model in keys]
    if projection.weights:
        table["weight"] = [projection.weights.get(group, {}).get(model, 0.0) for group, model in keys]
    return table[np.array([key in projection.candidates for key in keys]) | table["loglik"].isna()]


def _parameters(projection: Projection, drawn: Mapping[Key, DrawnParameters]) -> Iterator[Row]:
    yield "group", "model", "parameter", "estimate", "se", "lower", "upper", "scale", "transformed", "boundary", "fixed"
    for (group, model), each in drawn.items():
        results = projection.run.summary.group(group).model(model).parameters
        for j, name in enumerate(each.names):
            se = float(np.linalg.norm(each.factor[j]))
            # The log odds between causes are no result of a fit, which reports the shares.
            own = results.get(name) or ParameterResult(None, None, None, se or None, bool(each.fixed[j]))
            natural = each.estimate[j], own.se, own.lower, own.upper
            transformed = scale(each.transforms[j]).name, each.free[j]
            yield group, model, name, *natural, *transformed, own.boundary, each.constant[j]
        if each.log_cure is not None:
            own, value = results["cure"], each.log_cure[0]
            yield group, model, _LOG_CURE, value, None, None, None, "identity", value, own.boundary, bool(own.fixed)


def _heads(leading: Sequence[str], names: Iterable[str]) -> list[str]:
    return [*leading, *(f"{name} (parameter)" if name in leading else name for name in names)]


def _covariance(drawn: Mapping[Key, DrawnParameters], names: Sequence[str]) -> Iterator[Row]:
    yield _heads(("group", "model", "matrix", "parameter"), names)
    for key, each in drawn.items():
        own = [name for name in names if name in each.names]
        lower = each.cholesky([each.names.index(name) for name in own])
        for kind, matrix in (("covariance", lower @ lower.T), ("cholesky", lower)):
            for name, row in zip(own, matrix, strict=True):
                yield *key, kind, name, *map(dict(zip(own, row, strict=True)).get, names)


def _draws(drawn: Mapping[Key, DrawnParameters], names: Sequence[str]) -> Iterator[Row]:
    if any(each.log_cure is not None for each in drawn.values()):
        names = [*names, _LOG_CURE]
    yield _heads(("group", "model", "draw"), names)
    for key, each in drawn.items():
        columns = dict(zip(each.names, each.draws.tolist(), strict=True))
        columns |= {} if each.log_cure is None else {_LOG_CURE: each.log_cure[1:].tolist()}
        for i in range(each.draws.shape[1]):
            yield *key, i + 1, *(columns[name][i] if name in columns else None for name in names)


def _population(projection: Projection) -> list[Row]:
    """A row for each step of the hazard. It is led by the scenario, the group and the subject if these differ in it."""
    rows: list[Row] = [("scenario", "group", "subject", "start", "hazard", "survival")]
    for name, each in (projection.scenarios or {"": projection}).items():
        if not (population := each.population):
            continue
        is_own = population.age.size > 1 and each.new is None and each.cohort is None
        differs = is_own or any(column == each.run.summary.settings.by for column, _ in population.sexes)
        for group in each.models if differs else [None]:
            rows += ((name or None, group, *step) for step in _steps(each, group))
            _require_rows("population", len(rows), "Give fewer --new subjects.")
    kept = [any(row[j] is not None for row in rows[1:]) for j in range(len(rows[0]))]
    return [list(compress(row, kept)) for row in rows]


def _steps(projection: Projection, group: str | None) -> Iterator[Row]:
    """The steps of each subject's hazard. The mean of many people's has a step for each quarter of a year."""
    population = projection.population_of(group)
    assert population
    if projection.new is None and population.age.size > 1:
        starts = np.arange(0, population.last_age_ends.max(), 0.25 / YEARS_PER_UNIT[population.unit])
        survival, hazard = projection.people_of(group or next(iter(projection.models)), {}).other_causes(starts)
        yield from zip(repeat(None), starts, [*(-np.diff(np.log(survival)) / np.diff(starts)), hazard[-1]], survival)
        return
    for row in range(population.age.size):
        person = population.of_rows(slice(row, row + 1))
        # A birthday and a new year that coincide but for rounding are one step.
        starts = person.steps[np.diff(person.steps, append=np.inf) > 1e-6]
        hazard = person.hazard((starts + np.append(starts[1:], np.inf)) / 2)
        starts, hazard = (each[np.diff(hazard, prepend=np.nan) != 0] for each in (starts, hazard))
        subject = row + 1 if population.columns and projection.new is not None else None
        yield from zip(repeat(subject), starts, hazard, np.exp(person.log_survival(starts)))


def _withheld(model: Model, formula: str | None) -> Iterator[str]:
    if formula is None and own_formula(model.structure.plugin):
        yield (
            "No formula is given, since a spreadsheet would not compute the fitted curve from these parameters. Take "
            "the curve from `curves`."
            + (" A fit with the covariates centred may have one." if model.predictors else "")
        )


def _general_notes(projection: Projection, seed: int) -> Iterator[tuple[str, str]]:
    data = projection.run.summary.data
    yield "time", f"t and every rate are in {projection.unit or 'the unit of the data'}. Formulas hold for t > 0."
    yield "seed", str(seed)
    yield "level", f"The intervals of the curves are at the level {projection.level:g}."
    yield from (("assumption", text) for text in projection_notes(projection))
    yield from _SHEETS.items()
    if projection.has_forecast:
        yield FORECAST, NOTE
    if projection.population:
        use = "Multiply the formula's by it."
        if projection.population.floor:
            use = "Over each step, take the smaller of its ratio of survivals and the formula's."
        if projection.new is None and projection.population.age.size > 1:
            use += (
                " It is the people's mean, so the result may differ a little from `curves`, where each has their own."
            )
        yield (
            "population",
            "The general population's survival at t is survival*EXP(-hazard*(t - start)), from the last row that "
            f"starts by t. The formulas leave it out. {use}",
        )
    if any(each.cured_at or each.waning for each in (projection, *projection.scenarios.values())):
        yield (
            "scenario",
            "The formulas and `draws` are of the models as fitted. The other sheets' curves wane or cure.",
        )
    if projection.weights:
        yield (
            "average",
            "Its survival is the sum of each model's times its `weight`. For a draw, pick a model by weight.",
        )
    if any(fit.model.predictors for fit in projection.candidates.values()):
        yield (
            "covariates",
            "For a subject, put the formulas 'for a subject' into S(t). Braces hold a coefficient, or the subject's "
            "value of a column of the design: arm[T.b] is 1 if arm is b, and otherwise 0. Without new subjects, "
            "`curves` has the average of the fitted subjects' curves.",
        )
    yield "source", f"Written by curekit {curekit.__version__} from data with the hash {data.hash}."


def _model_notes(model: Model, each: DrawnParameters, formula: str | None) -> Iterator[tuple[str, str]]:
    if formula:
        yield "S(t)", formula
        yield from incidence_formulas(model)
        yield from ((f"{name} for a subject", text) for name, text in covariate_formulas(model, each.transforms))
    families = [each.family.name for each in lifetimes(model.candidate.family) if not own_formula(each.family)]
    if lacking := families if own_formula(model.structure.plugin) else [model.structure.name]:
        yield "formula", f"'{lacking[0]}' gives no formula. See its documentation, or take the curve from `curves`."
    yield "scales", "; ".join(f"{n}: {scale(t).name}" for n, t in zip(each.names, each.transforms, strict=True))
    if settings := model.candidate.settings:
        yield "settings", "; ".join(f"{name} = {value}" for name, value in settings.items())
    if fixed := [each.names[j] for j in np.flatnonzero(each.fixed) if j not in model.fixed]:
        yield "boundary", f"On a boundary, and so without a variance in `covariance`: {listed(fixed)}."
    if each.bent:
        yield (
            "cholesky",
            "On these scales the estimates are far from normal, as they often are with short follow-up or with times "
            "in days. Draws made from the Cholesky factor would not give the intervals. Use the sheet `draws`.",
        )


def _write(path: Path, sheets: Mapping[str, Iterable[Row]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        """Text is marked as text, so that it is never taken for a formula or an error, even when it is edited."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        if not isinstance(value, str) or (value.isascii() and value.isidentifier()):
            return value
        text = WriteOnlyCell(sheet, printable(value).replace("\ufffe", "\\ufffe").replace("\uffff", "\\uffff"))
        text.data_type = "s"
        if value.lstrip()[:1] in tuple("=+-@#'"):
            text.quotePrefix = True
        return text

    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for letter in "ABCD":
            sheet.column_dimensions[letter].width = 120 if (name, letter) == ("notes", "D") else 20
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(buffer := io.BytesIO())
    with atomic_path(path) as temporary:
        temporary.write_bytes(buffer.getvalue())
