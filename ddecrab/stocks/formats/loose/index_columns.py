"""Which columns are indices, by more than one fitting word, and which are an index's own times."""

import re
from collections.abc import Collection, Sequence, Set
from dataclasses import replace
from typing import Literal

from ddecrab.stocks.formats.loose.survey_errors import ERRORS, role_of
from ddecrab.stocks.formats.loose.words import CATCH, ERROR_WORDS, GEARS, OTHER_CATCH, PARTS, PLACES
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.cells import parse_number
from ddecrab.stocks.formats.spreadsheet.headers import Header, key_of, names, parse_unit
from ddecrab.stocks.formats.spreadsheet.sheet import UNUSED, Sheet, listed
from ddecrab.stocks.formats.spreadsheet.times import TIME_NAMES
from ddecrab.stocks.index import STAGES

STAGE_NAMED = {stage.lower(): stage for stage in STAGES} | dict.fromkeys(
    names("female females f_mat mature_female mature_females"), "F"
)
VALUE_NAMES = names("value values estimate observed obs")
CATCH_RATES = names("cpue lpue pue")
_MEASURES = CATCH_RATES | names(
    "biomass biomasse biomasa biomassa abundance abondance abundancia density"
)
_INDEX = names("index indices indice indeks")
INDEX_WORDS = _MEASURES | _INDEX | names("survey acoustic")
LATE_IN_THE_YEAR = names("autumn fall automne herbst otono post postseason q4")
# These say which index it is, and leave it an index.
_QUALIFIERS = INDEX_WORDS.union(
    GEARS,
    PLACES,
    LATE_IN_THE_YEAR,
    VALUE_NAMES,
    names(
        "spring summer winter printemps pre preseason q total relative standardised standardized",
        "nominal mean stratified estimated fishable exploitable legal mature adult male males",
        "spawning stock crab snow fishery fleet research scientific industry logbook observer",
        "video camera egg early late old new of de d rv dfo nmfs noaa ibts bts bits medits evhoe",
        "a b c",
    ),
)
# A column with one of these words holds something else, wherever the word stands.
_NEVER = TIME_NAMES.union(
    OTHER_CATCH,
    names(
        "lb ub lower upper lo hi low high lcl ucl lci uci lwr upr ci cl conf bound bounds median",
        "min max minimum maximum inf sup quantile percentile var variance error errors err stderr",
        "sem rse sigma precision uncertainty log ln id no n nobs row unnamed code flag",
        "effort esfuerzo aufwand innsats tac quota limit target threshold trigger msy bmsy blim",
        "lim ref reference prior fitted predicted pred residual residuals resid anomaly change",
        "temperature temp sst salinity oxygen depth ice climate nao amo pdo enso habitat condition",
        "price prices prix precio cost costs revenue fuel cpi weight weighting length width",
        "exploitation mortality growth catchability selectivity coverage proportion fraction share",
        "latitude longitude lat lon duration speed distance stations tows sets",
        "timei timee obse stdevfaci stdevfacc stdevface dtc",  # SPiCT's
        UNUSED,
    ),
)
# These name another quantity, unless they only describe an index, as in swept_area_biomass.
_UNLESS_DESCRIBING = names(
    "area areas swept surface superficie flache areal km km2 sqkm nm nm2 nmi nmi2 ha extent",
    "footprint tow haul hauls station strata samples sample size sites transects hooks traps pots",
    "lifts days hours minutes trips vessel vessels boats crew licences licenses lances",
    "traits estaciones",
)
_LABELS = PARTS | names("sex species scenario region zone stratum")  # perhaps in codes
_BOUND = re.compile(r"(?:[lupq]|ci|lo|hi|lower|upper)?(?:025|975|05|95)|[lu]90|(?:lo|up)lim")
_OTHER_ANIMALS = names(
    "recruit recruits recruitment prerecruit prerecruits juvenile immature female"
)
_COUNTED = names("number numbers count counts crab crabs fish individuals")

# "unnamed" is a column of which the name says nothing, and "other" one that holds something else.
Verdict = Literal["index", "doubtful", "unnamed", "other"]

# For each kind of time, the ranges in which its numbers lie. Others are durations or the like.
_YEARS, _SHARES = (1000, 3000), (0, 1)
_OWN_TIMES: dict[str, list[tuple[float, float]]] = {
    "year": [_YEARS],
    "yr": [_YEARS],
    "time": [_YEARS, _SHARES],
    "date": [_YEARS, (1e4, 1e8)],
    "month": [(1, 12)],
    "quarter": [(1, 4)],
}
_WITHIN_YEAR = _OWN_TIMES.keys() - {"year", "yr"}


def stage_named(text: str) -> str | None:
    """Return the stage that a heading or label names, if any."""
    # In "crab per m2" and "kg m2" it is a unit.
    words = _before_per(re.sub("(?<![^_])(?:k?g|n|ind)_m[23]$", "", key_of(text)))
    return STAGE_NAMED.get(key_of(text)) or next(
        (word.upper() for word in words if re.fullmatch("m[1-5]", word)), None
    )


def stages_in(sheet: Sheet, header: Header, choices: tuple[str, ...]) -> list[str]:
    """Read a column of stages, in which "female" may stand for F."""
    spelled = {cell: STAGE_NAMED.get(key_of(str(cell)), cell) for cell in sheet.columns[header]}
    return list(sheet.with_cells(header, spelled).text(header, choices))


def is_other_quantity(words: Set[str]) -> bool:
    """Tell the words of an area, an effort, a bound or the like."""
    return bool(words & (_NEVER | _UNLESS_DESCRIBING)) or any(map(_BOUND.fullmatch, words))


def labels_other_quantity(label: str) -> bool:
    """Tell a label such as "effort" or "survey area", which says nothing but another quantity."""
    words = set(key_of(label).split("_")) - INDEX_WORDS
    known = (_NEVER - names("low high no n")) | _UNLESS_DESCRIBING | CATCH | ERROR_WORDS
    return bool(words) and words <= known


def _judged(header: Header, beside: Sequence[Header], with_errors: Collection[str]) -> Verdict:
    """Judge a column among others. ``with_errors`` names those that have a column of errors."""
    ordered = _before_per(header.name)
    words = {word.rstrip("0123456789") or word for word in ordered}
    is_rate = "per" in header.key.split("_") or "rate" in words
    last_word = header.key.rsplit("_", 1)[-1]
    is_count = last_word != header.name and last_word in names("n no nos count counts number")
    if header.name in _LABELS or words & _NEVER or any(map(_BOUND.fullmatch, ordered)):
        return "other"
    if is_count and any(other.name == header.name for other in beside if other is not header):
        return "other"  # the sample size of that column
    if header.name == "f":  # alone, it is more likely fishing mortality
        return "index" if any((stage_named(h.name) or "F") != "F" for h in beside) else "other"
    if words & CATCH and not is_rate:
        return "other"
    if header.declared and (words & INDEX_WORDS or header.name == "bt"):
        return "index"
    has_error = header.name in with_errors
    # A name that extends another's, as cpue_xyz does cpue, often tells something of that index.
    extends = any(other.words < header.words for other in beside if other.words & INDEX_WORDS)
    if words & _UNLESS_DESCRIBING:
        verdict = _describing(header, ordered, has_error)
        return "doubtful" if verdict == "index" and extends else verdict
    if stage_named(header.name) or re.fullmatch(r"obs_?i_?\d*", header.name):
        return "index"
    if words & _OTHER_ANIMALS:
        return "unnamed"
    if has_error or header.name in VALUE_NAMES:
        return "index"
    if is_rate and not words & INDEX_WORDS:
        if "rate" in words:
            return "index" if "catch" in words else "other"
        is_weight = any(parse_unit(word).kind == "mass" for word in words)
        if re.search("per_(?:crab|fish|animal|individual|capita)", header.key):
            return "other"
        return "index" if is_weight or words & (CATCH | _COUNTED) else "doubtful"
    if not words & INDEX_WORDS:
        return "unnamed"
    unknown = {word for word in words - _QUALIFIERS - CATCH - {"rate"} if not word.isdigit()}
    if extends and (unknown or len(re.findall(r"\d", header.name)) > 1):
        return "doubtful"
    if is_count:  # of animals, or of tows?
        return "doubtful"
    return "doubtful" if unknown and not words & CATCH_RATES else "index"


def _describing(header: Header, ordered: list[str], has_error: bool) -> Verdict:
    """Judge a name that holds a word such as "area"."""
    is_weighed = header.unit is not None and header.unit.kind == "mass"
    is_measure = ordered[-1] in _MEASURES or (is_weighed and header.words & _MEASURES)
    if is_measure and header.words & (CATCH_RATES | {"swept"}):
        return "index"
    if re.search(r"(?:area|vessel)(?:_?\d\w?|_[a-z])$", header.name) and "m2" not in ordered:
        if has_error or header.words & _MEASURES:
            return "index"
        return "doubtful" if header.words & INDEX_WORDS else "unnamed"
    is_weighed_index = is_weighed and header.words & INDEX_WORDS
    if has_error or is_measure or is_weighed_index or ordered[-1] in _INDEX:
        return "doubtful"
    return "other"


def _before_per(key: str) -> list[str]:
    words = key.split("_")
    return words[: words.index("per", 1)] if "per" in words[1:] else words


def value_columns(
    sheet: Sheet, free: list[Header], is_own_table: bool, with_errors: Collection[Header] = ()
) -> list[Header]:
    """Return the columns that are named like an index, or else all the others with numbers."""
    roles = {header: role_of(header) for header in free}
    owners = {owner.name for role, owner in roles.values() if role in ERRORS}
    owners |= {header.name for header in with_errors}
    plain_names = INDEX_WORDS | VALUE_NAMES | set(STAGE_NAMED)
    numeric = [
        header
        for header in free
        if not roles[header][0]
        and not header.numbers_rows
        and (sheet.is_numeric(header) or header.name in plain_names)
    ]
    verdicts = {header: _judged(header, numeric, owners) for header in numeric}
    if stray := next((h for h in numeric if "m0" in h.words and verdicts[h] != "other"), None):
        problem = "the stages are M1 (fishable males) to M5, and F. Renumber M0 to M4 as M1 to M5."
        sheet.reject(stray, problem)
    named = [header for header in numeric if verdicts[header] in ("index", "doubtful")]
    unnamed = [header for header in numeric if verdicts[header] == "unnamed"]
    doubtful = [header for header in named if verdicts[header] == "doubtful"] if named else unnamed
    # The one column that can be the index is the index.
    if doubtful and (len(named + unnamed) > 1 or not (named or is_own_table)):
        name = doubtful[0].key if doubtful[0].words & INDEX_WORDS else f"index_{doubtful[0].key}"
        sheet.warn(
            "assumed_indices",
            "took {columns} as survey indices, which is a guess. To confirm a column, write "
            '{line}; to leave it out, name it "unused".',
            columns=_quoted(doubtful),
            line=toml_line("columns", doubtful[0].text, name),
        )
    if named and unnamed and is_own_table:
        line = toml_line("columns", unnamed[0].text, f"index_{unnamed[0].key}")
        text = (
            "did not take {columns} as indices. To use a column, write {line}; to leave it out, "
            'name it "unused".'
        )
        sheet.warn("possible_index_unused", text, columns=_quoted(unnamed), line=line)
    return named or unnamed


def with_own_times(sheet: Sheet, value: Header) -> Sheet:
    """Return the sheet as one index sees it, where columns such as cpue_date are its time."""
    own: dict[str, Header] = {}
    for header in sorted(sheet.columns, key=lambda header: len(header.name)):
        kinds = header.words & _OWN_TIMES.keys()
        owner = header.words - kinds - {"of"}
        names = value.words | {word.rstrip("0123456789") for word in value.words}
        if len(kinds) == 1 and owner and owner <= names and header.name not in TIME_NAMES:
            (kind,) = kinds
            if _holds(sheet, header, *_OWN_TIMES[kind]):
                own["year" if kind == "yr" else kind] = header
    if not own:
        return sheet
    valued = sheet.filled(value)
    has_years = any(
        sheet.filled(header)[valued].all() and not _holds(sheet, header, _SHARES, words=False)
        for kind, header in own.items()
        if kind in ("year", "time", "date")
    )
    finer = {name for name in TIME_NAMES if name.removeprefix("survey_") in _WITHIN_YEAR}
    shared = TIME_NAMES if has_years else finer | own.keys()
    columns = {h: cells for h, cells in sheet.columns.items() if not {h.key, h.name} & shared}
    for kind, header in own.items():
        columns[replace(header, key=kind, name=kind)] = sheet.columns[header]
        sheet.used.add(header)
    return replace(sheet, columns=columns)


def _holds(sheet: Sheet, header: Header, *ranges: tuple[float, float], words: bool = True) -> bool:
    """Tell whether a column is filled, and its numbers lie in one of the ranges."""
    cells = sheet.distinct(header)
    numbers = [parse_number(cell) for cell in cells]
    readings = [[r for r in (n.by_point, n.by_comma) if r is not None] for n in numbers if n]
    if not cells or (not words and len(readings) < len(cells)):
        return False
    return any(
        all(any(low <= r <= high for r in reading) for reading in readings) for low, high in ranges
    )


def _quoted(headers: list[Header]) -> str:
    return listed((repr(header.text) for header in headers), 12)
