"""Which column of a life table is which, from its titles, the lines above them and --table-columns."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import attrs

from curekit._errors import InputError, suggest
from curekit._limits import require_columns
from curekit._reading.cells import listing, spell
from curekit._reading.labels import as_option
from curekit._reading.numbers import is_number
from curekit._reading.sexes import WORDS
from curekit._reading.table import Request, title_key

# Titles in lower case, with only their letters and digits.
_PLACES = {
    "age": "(exact|attained)?age(x|(in)?years|group|grp|interval)?|x",
    "sex": "sex|gender",
    "year": "(calendar)?years?|period",
}
_MEASURES = {
    "hazard": "hazard|n?mx|(central)?(death|mortality)?rate",
    "qx": "n?qx|(deathprobability|probabilityofd(ying|eath)).*",
    "px": "n?px|prob",
}
_SEX = "|".join(sorted(WORDS, key=len, reverse=True))
_SEX_IN_PROSE = re.compile(
    rf"\b(?:men|both sexes|{'|'.join(word for word in WORDS if len(word) > 3 and word != 'both')})\b"
)
_MEASURE_IN_PROSE = {"qx": r"\bq\(?x\b|probabilit", "hazard": r"\bm\(?x\b|death rates?\b|hazard"}
_YEARS = re.compile(r"[xy]?(\d{4}(?: ?[-–] ?\d{4})?)")
_POSITION = re.compile(r" ?\[column \d+\]$|^Unnamed: \d+$")


class Rates(NamedTuple):
    """A column of rates or probabilities. The other fields are empty where nothing says what they are."""

    name: str
    measure: str
    sex: str = ""
    years: str = ""


@attrs.frozen
class TableRequest(Request):
    """Asks for every column. `named` has the pairs of --table-columns, such as ("age", "edad") and ("qx", "")."""

    named: Sequence[tuple[str, str]] = ()

    def count_found(self, header: Iterable[str]) -> int:
        """Without a title for the ages, a sex or a year is only a cell in a row of data."""
        titles = list(header)
        has_ages = bool(self.places("age", titles))
        return has_ages + any(has_ages or each.measure for each in self._candidates(titles))

    def count_headings(self, rows: Sequence[Sequence[Any]]) -> int:
        """Rows of symbols, units or sexes may stand under the titles."""
        return next((at for at, row in enumerate(rows) if any(map(is_number, row))), len(rows))

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """A title that is empty or repeated gets its position as part of its name."""
        require_columns(len(header))
        for _, title in self.named:
            if title and title_key(title) not in map(title_key, header):
                raise InputError(f"There is no column '{title}'. {suggest(title, filter(None, header))}")
        if self.count_found(header) < len(self.needs):
            raise InputError(
                f"The columns are {listing(filter(None, header))}. Say which hold the ages and the yearly death rates, "
                "with --table-columns age=A,hazard=H. For chances of dying or surviving, write qx or px for hazard."
            )
        names = (
            title if title and header.count(title) == 1 else f"{title} [column {at + 1}]".strip()
            for at, title in enumerate(header)
        )
        return {name: position for position, name in enumerate(names)}

    def places(self, role: str, names: Sequence[str]) -> list[str]:
        """The columns of the ages, the sexes or the years. Tables that stand side by side have one each."""
        if found := self._named(role, names) or [name for name in names if re.fullmatch(_PLACES[role], _key(name))]:
            return [name for name in found if _key(name) == _key(found[0])]
        # The ages may have no title if the rates follow at once, as in a matrix of ages by years.
        is_corner = role == "age" and len(names) > 1 and not _key(names[0])
        return (
            [names[0]] if is_corner and any(each.measure or each.years for each in self._candidates(names[1:2])) else []
        )

    def rates(self, names: Sequence[str], above: Sequence[Sequence[Any]]) -> list[Rates]:
        """The columns to use. What their titles leave open may be said in the rows `above` them."""
        found = self._candidates(names)
        rows = [[spell(cell).casefold() for cell in row] for row in above]
        prose = " ".join(cell for row in rows for cell in row)
        if "cohort" in prose and "period" not in prose and (found[0].years or self.places("year", names)):
            raise InputError("Its years are years of birth. Use a period table, such as Mx_1x1.txt.")
        if not (_key(self.places("age", names)[0]) or found[0].years or re.search(r"\bage", prose)):
            raise InputError("No column is called age. Give it that title, or name it with --table-columns age=TITLE.")
        said = [measure for measure, title in self.named if measure in _MEASURES and not title]
        said += [measure for measure, pattern in _MEASURE_IN_PROSE.items() if re.search(pattern, prose)]
        sexes = [each.sex for each in found]
        if len({each.years for each in found}) == len(found):
            mentioned = {WORDS[word.replace(" ", "")] for word in _SEX_IN_PROSE.findall(prose)} - {"total"}
            sexes = [sex or ("".join(mentioned) if len(mentioned) == 1 else "") for sex in sexes]
        elif not all(sexes) or len({(each.sex, each.years) for each in found}) < len(found):
            sexes = _side_by_side(found, rows)
        return [
            each._replace(measure=each.measure or next(iter(said), ""), sex=sex)
            for each, sex in zip(found, sexes, strict=True)
        ]

    def ask_for_measure(self) -> InputError:
        given = "".join(f"{role}={title}," for role, title in self.named)
        return InputError(
            "Nothing says whether the values are death rates or chances of dying within the year (qx). Add "
            f"{as_option('--table-columns', [given + 'hazard'])} or {as_option('--table-columns', [given + 'qx'])}."
        )

    def _named(self, role: str, names: Sequence[str]) -> list[str]:
        wanted = {title_key(title) for key, title in self.named if key == role and title}
        return [name for name in names if title_key(_POSITION.sub("", name)) in wanted] if wanted else []

    def _candidates(self, names: Sequence[str]) -> list[Rates]:
        """The columns that are named; or those of the first measure; or else one for each sex, or for each year."""
        for measure in _MEASURES:
            if any(role == measure and title for role, title in self.named):
                return [Rates(name, measure, _sex_in(name), _years_in(name)) for name in self._named(measure, names)]
        # Beside q(x), a capital M(x) is one of an actuary's commutation columns, and no rate.
        plain = [name for name in names if not re.match(r"M\W?x", name)]
        for among, (measure, pattern) in ((among, item) for among in (plain, names) for item in _MEASURES.items()):
            bare = [name for name in among if re.fullmatch(pattern, _key(name))]
            titles = (f"(?P<sex>{_SEX})(?:{pattern})", f"(?:{pattern})(?P<sex>{_SEX})")
            matches = ((name, re.fullmatch(title, _key(name))) for name in among for title in titles)
            by_sex = [Rates(name, measure, WORDS[match["sex"]]) for name, match in matches if match]
            if bare and len(by_sex) < 2:
                return [Rates(name, measure) for name in bare if _key(name) == _key(bare[0])]
            if by_sex:
                return by_sex
        by_year = [Rates(name, "", years=years) for name in names if (years := _years_in(name))]
        return by_year or [Rates(name, "", WORDS[_key(name)]) for name in names if _key(name) in WORDS]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", _POSITION.sub("", name).casefold())


def _sex_in(name: str) -> str:
    words = {WORDS[word] for word in re.findall(r"[^\W\d_]+", name.casefold().replace("m(x", "")) if word in WORDS}
    return words.pop() if len(words) == 1 else ""


def _years_in(name: str) -> str:
    return match[1] if (match := _YEARS.fullmatch(_POSITION.sub("", name).strip().casefold())) else ""


def _side_by_side(found: Sequence[Rates], rows: Sequence[Sequence[str]]) -> list[str]:
    """The sex of each column, from the nearest row above that has a cell for each, or else its own title."""
    for row in reversed(rows):
        named = [words[0] for cell in row if len(words := _SEX_IN_PROSE.findall(cell)) == 1]
        if len(set(named)) == len(named) > 1 and len(named) * len({each.years for each in found}) == len(found):
            return [WORDS[word.replace(" ", "")] for word in named for _ in range(len(found) // len(named))]
    if len({_key(each.name) for each in found}) < len(found):
        raise InputError(
            f"The columns {listing(each.name for each in found)} cannot be told apart. Give each a title of its "
            "own, such as qx_male and qx_female, or write Males and Females in a row above the titles."
        )
    return [each.name for each in found]
