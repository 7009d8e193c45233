"""What GMACS 2.20 makes of the rows of its data file, once its control file tells the layout."""

import pandas as pd

from ddecrab.stocks.formats.admb.gmacs_run.reader import Reader

_SERIES_BY_POSITION = 29  # from this version on
_LAST_BY_FIRST_COLUMN = 25  # as far as is known


def index_series(reader: Reader) -> pd.DataFrame:
    """Return the indices, each in the series that picks its q, kind and weight."""
    indices, labels = reader.shape.samples["indices"], reader.shape.index_labels
    differs = indices["series"] != labels["id"]
    if "named_type" not in labels or reader.version >= _SERIES_BY_POSITION or not differs.any():
        # The first column then picks only the extra CV.
        return indices.assign(series=labels["id"], extra_cv_of=indices["series"].where(differs, ""))
    option = "an index in words whose first column is not the number of its header"
    reader.known_for[option] = [0, _LAST_BY_FIRST_COLUMN]
    unknown = indices["series"][labels["named_type"].isna()]
    for series in unknown.unique():
        reader.control.lacks(True, f"the index series {series[1:]}, which no header describes")
    return indices.assign(type=labels["named_type"].fillna(indices["type"]))


def refuse_rival_discard_mortality(reader: Reader) -> None:
    shape = reader.shape
    catches = shape.samples["catches"]
    rates = catches[catches["year"].isin(shape.years)].groupby(["fleet", "year"], as_index=False)
    rates = rates.agg(least=("discard_mortality", "min"), most=("discard_mortality", "max"))
    for row in rates[rates["least"] < rates["most"]].head(1).itertuples():
        reader.control.unsupported.append(
            f"a discard mortality of both {row.least:g} and {row.most:g} for {row.fleet} in "
            f"{row.year} (GMACS stops there too; give all the catch rows of a fleet and year the "
            "same)"
        )
