"""One stock in many formats, layouts and units reads back, or is refused with the cause."""

import datetime
import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddecrab import InputError
from ddecrab.stocks import load_stock

SEEDS = st.integers(0, 2**32 - 1)
FORMATS = ["csv", "xlsx", "RData"]
IN_A_TONNE = {"t": 1, "kg": 1000, "kt": 1e-3, "lb": 1000 / 0.45359237}
SPELLINGS = ["{name}_{unit}", "{Name} ({unit})", "{Name}{UNIT}", "{NAME} [{unit}]"]
R_DAY_ZERO = datetime.date(1970, 1, 1)


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def invented(rng):
    years = np.arange(10) + rng.integers(1960, 2014)
    catch_t, survey_t = rng.integers(300, 900, 10), rng.integers(4000, 9000, 10)
    cv = rng.integers(10, 40, 10) / 100
    return pd.DataFrame({"catch_t": catch_t, "survey_t": survey_t, "cv": cv}, years)


def laid_out(stock, rng, layout):
    """Return tables by name. Shares of a column named with % are for the writer to show so."""

    def weighed(name, tonnes):
        unit = pick(rng, IN_A_TONNE)
        forms = {"Name": name.title(), "NAME": name.upper(), "UNIT": unit.upper()}
        header = pick(rng, SPELLINGS).format(name=name, unit=unit, **forms)
        return {header: np.asarray(tonnes) * IN_A_TONNE[unit]}

    years = stock.index.to_numpy()
    when = {"year": years}
    if rng.random() < 0.6:
        when = {"date": [datetime.date(year, 5, int(rng.integers(2, 13))) for year in years]}
    catch = weighed(pick(rng, ["catch", "landings"]), stock["catch_t"])
    errors = {pick(rng, ["cv", "CV (%)"]): stock["cv"].to_numpy()}
    survey = weighed("survey", stock["survey_t"]) | errors
    if layout == "wide":
        tables = {"stock": when | catch | survey}
    elif layout == "long":
        long = {"year": years, "series": "survey", "unit": "t", "value": stock["survey_t"].values}
        tables = {"landings": when | catch, "indices": long | errors}
    else:
        tables = {"landings": when | catch, "survey": {"year": years} | survey}
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    if layout == "areas":
        frames = {
            name: pd.concat([frame.assign(area="north"), frame.assign(area="south")])
            for name, frame in frames.items()
        }
    return {
        name: frame.sample(frac=1, random_state=rng).reset_index(drop=True)[
            rng.permutation(frame.columns)
        ]
        for name, frame in frames.items()
    }


def in_percent(frame):
    return frame.assign(**{name: 100 * frame[name] for name in frame if "%" in name})


def write_csv(tables, folder, rng):
    separator, decimal = pick(rng, [",.", ";,", "\t."])
    style = {"sep": separator, "decimal": decimal, "encoding": pick(rng, ["utf-8-sig", "utf-16"])}
    dates = pick(rng, ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%b %d, %Y"])
    for name, frame in tables.items():
        text = {"date": [day.strftime(dates) for day in frame["date"]]} if "date" in frame else {}
        in_percent(frame).assign(**text).to_csv(folder / f"{name}.csv", index=False, **style)
    return folder


def write_xlsx(tables, folder, rng):
    book = openpyxl.Workbook()
    book.epoch = pick(rng, [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
    for name, frame in tables.items():
        sheet, as_counts = book.create_sheet(name), rng.random() < 0.3
        if as_counts and "date" in frame:
            frame = frame.assign(date=[(day - book.epoch.date()).days for day in frame["date"]])
        for row in [list(frame), *frame.itertuples(index=False)]:
            sheet.append(row)
        for header, *cells in sheet.columns:
            for cell in cells if "cv" in header.value.lower() else ():
                cell.number_format = "0%"
    book.save(folder / "stock.xlsx")
    return folder / "stock.xlsx"


def r_node(kind, items, **attributes):
    """Serialise a vector as section 1.8 of R Internals describes, without the reader's library."""
    flags = kind | ("class" in attributes) << 8 | bool(attributes) << 9
    return struct.pack(">ii", flags, len(items)) + b"".join(items) + r_pairs(attributes)


def r_pairs(named):
    cells = [struct.pack(">ii", 0x402, 1) + r_string(name) + node for name, node in named.items()]
    return b"".join([*cells, struct.pack(">i", 254)]) if named else b""


def r_string(text):
    return struct.pack(">ii", 0x8009, len(text.encode())) + text.encode()


def r_texts(*texts):
    return r_node(16, list(map(r_string, texts)))


def r_column(values, rng):
    def doubles(numbers, code=">d", **attributes):
        return r_node(14, [struct.pack(code, number) for number in numbers], **attributes)

    if isinstance(values[0], datetime.date):
        days = [(day - R_DAY_ZERO).days for day in values]
        if rng.random() < 0.5:
            return doubles(days, **{"class": r_texts("Date")})
        tokyo = {"class": r_texts("POSIXct", "POSIXt"), "tzone": r_texts("Asia/Tokyo")}
        return doubles([86400 * day - 9 * 3600 for day in days], **tokyo)
    if isinstance(values[0], str):
        levels = sorted(set(values))
        codes = [struct.pack(">i", levels.index(value) + 1) for value in values]
        return r_node(13, codes, levels=r_texts(*levels), **{"class": r_texts("factor")})
    if isinstance(values[0], int) and rng.random() < 0.5:
        return doubles(values, ">q", **{"class": r_texts("integer64")})
    return doubles(values)


def write_rdata(tables, folder, rng):
    frames = {
        name: r_node(
            19,
            [r_column(column.tolist(), rng) for _, column in in_percent(frame).items()],
            names=r_texts(*frame),
            **{"class": r_texts("data.frame")},
        )
        for name, frame in tables.items()
    }
    head = b"RDX2\nX\n" + struct.pack(">iii", 2, 0x040300, 0x020300)
    (folder / "stock.RData").write_bytes(head + r_pairs(frames))
    return folder / "stock.RData"


def read_back(tables, form, folder, rng):
    """Return the stock, or None where its dates are rightly refused as ambiguous."""
    path = {"csv": write_csv, "xlsx": write_xlsx, "RData": write_rdata}[form](tables, folder, rng)
    try:
        return load_stock(path, "north" if "area" in next(iter(tables.values())) else None)
    except InputError as error:
        if form == "csv" and "the day or the month may come first" in str(error):
            return None
        if form == "xlsx" and "set origin =" in str(error):
            return None
        raise


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=40)
@given(seed=SEEDS, layout=st.sampled_from(["wide", "tables", "long", "areas"]))
def test_a_stock_reads_back(tmp_path_factory, form, seed, layout):
    rng = np.random.default_rng(seed)
    stock = invented(rng)
    read = read_back(laid_out(stock, rng, layout), form, tmp_path_factory.mktemp(form), rng)
    if read is not None:
        assert read.years.tolist() == stock.index.tolist()
        np.testing.assert_allclose(read.by_year() * 1000, stock[["catch_t", "survey_t"]], 1e-12)
        np.testing.assert_allclose(read.tables["indices"].eval("sd / value"), stock["cv"], 1e-12)
        assert {warning.kind for warning in read.warnings} <= {"decimal_mark"}


@pytest.mark.parametrize("form", FORMATS)
@given(
    seed=SEEDS,
    layout=st.sampled_from(["long", "areas"]),
    change=st.sampled_from(["drop", "rename"]),
)
def test_a_dropped_or_renamed_row_never_passes_in_silence(
    tmp_path_factory, form, seed, layout, change
):
    rng = np.random.default_rng(seed)
    stock = invented(rng)
    tables = laid_out(stock, rng, layout)
    name = pick(rng, [x for x in tables if change == "drop" or {"area", "series"} & {*tables[x]}])
    frame = tables[name]
    years = frame["year"] if "year" in frame else frame["date"].map(lambda day: day.year)
    # A series whose first row is gone is a shorter series, and no reader can know better.
    year = pick(rng, stock.index[1:] if change == "drop" else stock.index)
    row = frame.index[(years == year) & (frame.get("area", "north") == "north")][0]
    if change == "drop":
        tables[name], sign = frame.drop(row), str(year)
    else:
        frame.loc[row, "area" if "area" in frame else "series"] = sign = "nroth"
    try:
        read = read_back(tables, form, tmp_path_factory.mktemp(form), rng)
    except InputError as error:
        assert sign in str(error).rsplit(f"{form}", 1)[-1] or str(year) in str(error)
        return
    if read is not None:
        gaps = [note for note in read.notes if note.kind == "index_gaps" and change == "drop"]
        assert any(sign in said for said in (*read.warnings, *gaps))
