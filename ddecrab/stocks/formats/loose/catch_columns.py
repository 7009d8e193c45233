"""Which columns hold the catch: one for the whole, or one for each fleet."""

import re
from collections.abc import Collection

import numpy as np

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.index_columns import INDEX_WORDS, is_other_quantity
from ddecrab.stocks.formats.loose.sums import find_sums
from ddecrab.stocks.formats.loose.words import AREAS, CATCH, GEARS, OTHER_CATCH, PARTS, PLACES
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.headers import Header, names
from ddecrab.stocks.formats.spreadsheet.sheet import UNUSED, Sheet, quoted
from ddecrab.stocks.formats.spreadsheet.times import TIME_NAMES
from ddecrab.stocks.formats.spreadsheet.totals import says_total

_WEIGHT = names("weight wt poids amount quantity")
NUMBERS = names("numbers number count crab crabs individuals")
BARE_UNITS = names("kg kt tonnes tons lb lbs pounds")
AMOUNT_NAMES = CATCH | _WEIGHT | NUMBERS | BARE_UNITS
_NOT_AN_AMOUNT = names(
    "per rate cpue index survey mean average avg limit quota allowable sd se cv date year month",
    "time site id value price cumulative unit units type tac share pct percent proportion ratio",
    "fraction effort lower upper advice advised target forecast predicted projected",
    UNUSED,
)
# Columns with these words are accounts of the same catch, and not parts of it.
_RIVALS = names(
    "official reported estimated estimate revised corrected adjusted original old new previous",
    "low high min max base alt alternative scenario version raw nominal live gutted round",
    "observed logbook logbooks ices fao model modelled",
)
_FLEET_CODE = re.compile(r"[A-Z]{2,3}\d*(?:[ ._-][A-Z\d]{1,3})*")  # as in JPN and USA_LL
_PLAIN_PARTS = (
    GEARS | PLACES | PARTS | names("other others area pots traps male female males females")
)


def holds_catch(sheet: Sheet) -> bool:
    """Tell whether any column is named for the catch."""
    return bool(_named(sheet, False) or _named(sheet, True) or sheet.find({"total"}))


def amount_columns(sheet: Sheet, is_own_table: bool) -> tuple[list[Header], list[Header]]:
    """Return the columns whose sum is the landed weight, and those for the landed numbers.

    In a table that holds only landings, the columns of fleets may have any names.
    """
    weights, numbers = _named(sheet, of_numbers=False), _named(sheet, of_numbers=True)
    fleets = [] if numbers and not weights else _fleets(sheet, weights + numbers, is_own_table)
    return _to_add(sheet, weights, fleets), _to_add(sheet, numbers, [])


def question_other_catch(sheet: Sheet) -> None:
    """Warn of columns that look like catch, and were neither used nor part of what was."""
    left = [
        header
        for header in sheet.columns
        if header not in sheet.used
        and _may_be_amount(header)
        and sheet.is_numeric(header)
        and (header.words & (CATCH | OTHER_CATCH) or _is_weighed(header))
        and not (header.words & _WEIGHT or is_other_quantity(header.words - CATCH - OTHER_CATCH))
    ]
    if left:
        sheet.warn(
            "possible_catch_unused",
            "{columns} may be catch, and did not count towards it. If it is no further catch, "
            "write {line}. To add it, name each column of catch there for a fleet: "
            '"catch_fleet_1", "catch_fleet_2".',
            columns=_quoted(left),
            line=toml_line("columns", left[0].text, UNUSED),
        )


def take_turns(sheet: Sheet, headers: list[Header]) -> bool:
    """Tell columns of the whole catch, each with its unit, of which no row has more than one."""
    if len(headers) < 2 or not all(h.name in AMOUNT_NAMES and h.unit for h in headers):
        return False
    return bool(np.sum([sheet.filled(header) for header in headers], axis=0).max() == 1)


def _may_be_amount(header: Header) -> bool:
    is_rate = header.unit and {"per", "percent"} & set(header.key.split("_"))
    return not (is_rate or header.words & _NOT_AN_AMOUNT or header.name in TIME_NAMES)


def _says_catch(header: Header) -> bool:
    return any(word.rstrip("0123456789") in CATCH for word in header.words)


def _is_weighed(header: Header) -> bool:
    unit = header.unit or header.below
    return bool(unit and unit.kind == "mass" and not header.words & INDEX_WORDS)


def _counts_crab(header: Header) -> bool:
    unit = header.unit or header.below
    if unit and unit.kind in ("mass", "count"):
        return unit.kind == "count"
    return bool(header.words & NUMBERS)


def _named(sheet: Sheet, of_numbers: bool) -> list[Header]:
    """Return the columns that are named for the catch, in weight or in numbers."""
    return [
        header
        for header in sheet.columns
        if _may_be_amount(header)
        and (header.declared or not header.words & OTHER_CATCH)
        and _counts_crab(header) == of_numbers
        and (
            header.name in AMOUNT_NAMES
            or ((_says_catch(header) or header.words & _WEIGHT) and sheet.is_numeric(header))
        )
    ]


def _fleets(sheet: Sheet, named: list[Header], is_own_table: bool) -> list[Header]:
    """Return the columns that may be a fleet's catch, or the total, without saying "catch"."""

    def may_be_fleet(header: Header) -> bool:
        if is_own_table and not named and re.fullmatch("NO|SE", header.text):  # two countries
            return True
        if sheet.reading.tool == "JABBA" and _may_be_amount(header):
            return True
        if not _may_be_amount(header) or header.name in PARTS or header.words & INDEX_WORDS:
            return False
        if _is_weighed(header):
            return not is_other_quantity(header.words - OTHER_CATCH - _PLAIN_PARTS)
        is_likely = is_own_table or says_total(header.name) or (_is_plain(header) and not named)
        return is_likely and not is_other_quantity(header.words - OTHER_CATCH)

    others = [header for header in sheet.columns if header not in named]
    return [h for h in others if may_be_fleet(h) and sheet.is_numeric(h) and not h.numbers_rows]


def _qualifier(header: Header) -> str:
    """Return what a name says besides "catch": "pot" for catch_pot_t."""
    words = re.findall(r"\d+|[^\d_]+", header.name)
    return " ".join(word for word in words if word not in AMOUNT_NAMES)


def _is_plain(header: Header) -> bool:
    """Tell a name that can only be a part of the catch, such as catch_trawl or fleet2."""
    words = set(re.sub(r"\d+|\b[a-z]\b", "", _qualifier(header)).split())
    return bool(words) and words <= _PLAIN_PARTS


def _is_fleet_code(header: Header) -> bool:
    """Tell JPN from a short form of a rival's name, such as NOM."""
    is_short = any(rival.startswith(word) for rival in _RIVALS for word in header.words)
    return bool(_FLEET_CODE.fullmatch(header.text)) and not is_short


def _names_a_place(header: Header) -> bool:
    return bool(set(_qualifier(header).split()) & (PLACES | AREAS))


def _to_add(sheet: Sheet, named: list[Header], fleets: list[Header]) -> list[Header]:
    """Return the one column of the whole catch, or else those of its parts."""
    filled = [header for header in named if sheet.filled(header).any()]
    named = filled or ([] if fleets else named[:1])
    if take_turns(sheet, named):  # as when a logbook was added to an export
        text = "took each row's catch from whichever of {columns} it has. Check that they agree."
        sheet.warn("spliced_catch", text, columns=_quoted(named))
        return named
    # In a table with both, "catch" is the landings and "weight" is something else.
    if any(header.name in CATCH for header in named):
        named = list(filter(_says_catch, named))
    if len(named) + len(fleets) < 2:
        return named or _vouched_for(sheet, fleets)
    headers = sorted(named + fleets, key=lambda header: header.position)
    parts_of = _sums_among(sheet, headers)
    ranks = (
        [h for h in named if h.name in CATCH],
        [h for h in named if h.name in AMOUNT_NAMES],
        [h for h in named if says_total(h.name.replace("_", " "))],
        [] if named else [h for h in fleets if says_total(h.name)],
    )
    if wholes := next(filter(None, ranks), None):
        inside = {part for header in wholes for part in parts_of.get(header, [])}
        whole = sheet.only([header for header in wholes if header not in inside] or wholes)
        assert whole is not None
        sheet.used.update(wholes)
        return [_as_whole(sheet, whole, parts_of)]
    is_jabba = sheet.reading.tool == "JABBA"  # which adds every column
    summed = {part for parts in parts_of.values() for part in parts}
    likely = [h for h in fleets if (not named or _is_plain(h)) and not h.words & OTHER_CATCH]
    counted = headers if is_jabba else [*named, *summed, *likely]
    parts = [header for header in headers if header in counted and header not in parts_of]
    for total, own in parts_of.items():
        if set(parts) <= set(own) and sheet.filled(total).all():
            return [_as_whole(sheet, total, parts_of)]
    for total, own in parts_of.items():
        text = "did not add '{total}' to {parts}, of which it is the sum."
        sheet.note("total_left_out", text, total=total.text, parts=_quoted(own))
        sheet.used.add(total)
    return parts if len(parts) == 1 and named else _vouched_for(sheet, parts, summed)


def _as_whole(sheet: Sheet, whole: Header, parts_of: dict[Header, list[Header]]) -> Header:
    """Count a total's parts and subtotals as read with it."""
    if parts := parts_of.get(whole):
        text = "took '{total}' as the catch; it is the sum of {parts}."
        sheet.note("total_used", text, total=whole.text, parts=_quoted(parts))
        sheet.used.update(parts, (h for h in parts_of if set(parts_of[h]) <= set(parts)))
    return whole


def _sums_among(sheet: Sheet, headers: list[Header]) -> dict[Header, list[Header]]:
    """Return the columns that are sums of others, each with its parts."""
    used, columns = set(sheet.used), {}
    for header in headers:
        try:
            columns[header] = sheet.numbers(header)
        except InputError:  # which is raised again if the column is read
            continue
    sheet.used.intersection_update(used)
    if len(headers := list(columns)) < 2:
        return {}
    units = [header.unit or header.below for header in headers]
    usual = next((unit for unit in units if unit and unit.kind != "other"), None)
    values = [
        unit.convert(column, usual) if unit and usual and unit.kind == usual.kind else column
        for unit, column in zip(units, columns.values(), strict=True)
    ]
    labels = [_qualifier(header) or "total" for header in headers]
    parts_of = {}
    for found in find_sums(np.column_stack(values), labels):
        total, parts = headers[found.total], [headers[part] for part in found.parts]
        if total.declared and _is_plain(total):
            continue
        remedy = (
            f"If it is their total, write {toml_line('columns', total.text, UNUSED)}; if it is a "
            f'fleet of its own, name it "catch_fleet_{total.position}" there.'
        )
        if found.verdict == "near" and "total" not in labels:
            doubt = f"in most rows, but not all, it is about the sum of {_quoted(parts)}."
            sheet.reject(total, f"{doubt} {remedy}")
        if found.verdict != "certain" and "total" not in labels:
            fate = "taken as their total" if found.is_set_aside else "added to them"
            sheet.warn(
                "possible_total",
                "'{total}' equals the sum of {parts}, and was {fate}. {remedy}",
                total=total.text,
                parts=_quoted(parts),
                fate=fate,
                remedy=remedy,
            )
        if found.is_set_aside:
            parts_of[total] = parts
            for header in (total, *parts):  # numbers that add up are in one unit
                header.unit = header.unit or header.below or usual
    return parts_of


def _vouched_for(
    sheet: Sheet, parts: list[Header], summed: Collection[Header] = ()
) -> list[Header]:
    """Return columns that are to be added, once it is said how sure that is."""
    if not parts or (len(parts) == 1 and says_total(parts[0].name)):
        return parts
    says_catch = any(map(_says_catch, parts))
    plain = [h for h in parts if _is_plain(h) and (_says_catch(h) or not says_catch)]
    if sheet.reading.tool == "JABBA":
        plain += filter(_is_fleet_code, parts)
    if len(parts) > 1:  # the catches of two areas may not be of one stock
        plain = [header for header in plain if not _names_a_place(header)]
    unsure = [h for h in parts if not (h in summed or h.declared or h in plain)]
    qualifiers = [_qualifier(header) for header in parts]
    rivals = [h for h in unsure if h.words & _RIVALS]
    rivals += [h for h in parts if qualifiers.count(_qualifier(h)) > 1]
    if rivals and len(parts) > 1 and sheet.reading.tool != "JABBA":
        raise InputError(
            f"{sheet.source}: {_quoted(parts)} seem to be accounts of the same catch, and not its "
            f"parts. To choose one, write {toml_line('columns', rivals[0].text, 'catch')}. To add "
            'them, name each there for a fleet, as in "catch_fleet_1".'
        )
    catch = f"the sum of {_quoted(parts)}" if len(parts) > 1 else _quoted(parts)
    if unsure and (len(parts) > 1 or sheet.reading.tool != "JABBA"):
        line = toml_line("columns", unsure[0].text, f"catch_fleet_{parts.index(unsure[0]) + 1}")
        text = (
            "took the catch to be {catch}. To confirm a column, write {line}; to leave it out, "
            'name it "unused".'
        )
        sheet.warn("assumed_catch_columns", text, catch=catch, line=line)
    else:
        sheet.note("catch_columns", "took the catch to be {catch}.", catch=catch)
    return parts


def _quoted(headers: list[Header]) -> str:
    return quoted((header.text for header in headers), 12)
