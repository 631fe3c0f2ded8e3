"""One table, saved in the ways that people save it: the same result, or a message with the cause."""

import codecs
import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from climvar import DataWarning, InputError
from climvar.ingest.tables.text import read_text

CLEAN = """\
time,site,lat,lon,tmp,pre
2001-01-01,Zürich,47.37,8.54,1.25,1234.5
2001-02-01,Zürich,47.37,8.54,-2.5,60
2002-03-01,Zürich,47.37,8.54,6.125,
2001-01-01,São Paulo,-23.55,-46.63,22.5,240.1
2001-02-01,São Paulo,-23.55,-46.63,23.1,215
2002-03-01,São Paulo,-23.55,-46.63,21.9,160.7
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EXPECTED = xr.Dataset(
    {
        "tmp": (("time", "location"), [[1.25, 22.5], [-2.5, 23.1], [6.125, 21.9]]),
        "pre": (("time", "location"), [[1234.5, 240.1], [60, 215], [np.nan, 160.7]]),
    },
    {
        "time": np.array(["2001-01-01", "2001-02-01", "2002-03-01"], dtype="datetime64[s]"),
        "location": ["Zürich", "São Paulo"],
        "lat": ("location", [47.37, -23.55]),
        "lon": ("location", [8.54, -46.63]),
    },
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def rewritten(change=lambda row: row, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(map(change, csv.reader(CLEAN.splitlines())))
    return text.getvalue()


def dated(pattern):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda date: pd.Timestamp(date[0]).strftime(pattern), CLEAN)


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 1),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled Windows line ends": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": rewritten(lambda row: [cell.replace(".", ",") for cell in row]),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's Unicode text": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   ").replace("São Paulo", '"São Paulo"'),
    "all quoted": rewritten(quoting=csv.QUOTE_ALL),
    "stray spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("time,site,lat,lon", " Date,STATION ,Latitude (°N),LONG"),
    "header as a comment": "# Stations\n# " + CLEAN,
    "title": "Rain, heat and wind by year and month\n\n" + CLEAN,
    "padded title": "Stations,,,,,\n,,,,,\n" + CLEAN,
    "details above": "Date,2024-05-06\nLatitude,various\nRows,6\n\n" + CLEAN,
    "another table above": "latitude,longitude,elevation\n52.5,13.4,38\n\n" + CLEAN,
    "a note that is no fill value": "No data: 215\n" + CLEAN,
    "group names above": "When,Where,,,Heat,Rain\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "empty rows": HEADER + "\n,,,,,\n  \n".join(ROWS) + ",,,,,\n\n",
    "empty last column": CLEAN.replace("\n", ",\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "joined files": HEADER + "".join(ROWS[:3]) + "\ufeff" + HEADER + "".join(ROWS[3:]),
    "repeated row": CLEAN + ROWS[0],
    "unsorted": HEADER + "".join(ROWS[i] for i in (2, 4, 0, 5, 1, 3)),
    "columns reversed": rewritten(lambda row: row[::-1]),
    "row numbers": "," + HEADER + "".join(f"{number},{row}" for number, row in enumerate(ROWS)),
    "R's row names": HEADER + "".join(f'"{number}",{row}' for number, row in enumerate(ROWS, 1)),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "negative in brackets": CLEAN.replace("-2.5", "(2.5)"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03"),
    "hemispheres": CLEAN.replace("-23.55,-46.63", "23.55°S,46.63 W").replace("47.37", "47.37N"),
    **{f"gap {gap}": CLEAN.replace(",\n", f",{gap}\n") for gap in ("NA", "n/a", "NaN", "#N/A", "-", "NULL")},
    **{
        f"dates {pattern}": dated(pattern)
        for pattern in (
            *("%Y-%m", "%Y/%m/%d", "%Y%m", "%Y%m%d", "%Y.%m", "%YM%m", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"),
            *("%m/%Y", "%b %Y", "%d-%b-%Y", '"%B %d, %Y"', "%Y-%b", "%Y-%m-%dT00:00:00+01:00"),
            *("%Y-%m-%d 00:00:00.000Z", "%m/%d/%Y 12:00:00 AM"),
        )
    },
    "year and month": dated("%Y,%m").replace("time", "Year,Month"),
    "named months": dated("%Y,%b").replace("time", "Jahr,Monat").replace("Mar", "März"),
    "day of the year": dated("%Y,%j").replace("time", "YEAR,DOY"),
}

ANNOUNCED = {
    "Windows-1252": (CLEAN.encode("cp1252"), "Windows-1252.*'Zürich'"),
    "one Windows byte": (CLEAN.encode().replace("ü".encode(), b"\xfc", 1), "Windows-1252"),
    "totals": (CLEAN + "Total,,71.46,-114.27,72.375,1910.3\n", "line 8: 'Total'"),
    "note below": (CLEAN + "\nSource: our own gauges\n", "line 9: 'Source"),
    "row commented out": (CLEAN + "#" + ROWS[0], "comments .line 8"),
    "text column": (rewritten(lambda row: [*row, "checked"]), "left out: 'checked'"),
    "spreadsheet error": (CLEAN.replace(",\n", ",#DIV/0!\n"), "#DIV/0! in column 'pre'"),
    "infinity": (CLEAN.replace(",\n", ",inf\n"), "inf in column 'pre'"),
    "label in capitals": (CLEAN.replace("Zürich", "ZÜRICH", 1), "'ZÜRICH' as 'Zürich'"),
    "day numbers": (
        CLEAN.replace("2001-01-01", "36892").replace("2001-02-01", "36923").replace("2002-03-01", "37316"),
        "spreadsheet's day numbers",
    ),
}

REFUSED = {
    "empty": ("\n", "is empty"),
    "header only": (HEADER, "no rows of values"),
    "no header": ("".join(ROWS), "no row of column names"),
    "binary": (b"PK\x03\x04\x14\x00\x06\x00\xff", "not plain text"),
    "half a UTF-16 letter": (CLEAN.encode("utf-16")[:-1], "cut short"),
    "cut short": (CLEAN[:-14], "line 7 has 4 fields where 6.*cut short"),
    "cut in the date": (CLEAN + "2002-0", "line 8 has 1 fields"),
    "bare decimal comma": (CLEAN.replace("-2.5", "-2,5"), "line 3 has 7 fields.*12,5"),
    "open quote": (CLEAN.replace(",60", ',"60'), "line 3: a quotation mark"),
    "word for a number": (CLEAN.replace(",60", ",snow"), "line 3: 'snow' in column 'pre'.*missing='snow'"),
    "two decimal marks": (EUROPEAN.replace("23,1", "23.1"), "line 6.*another decimal mark"),
    "1,234": ("time;pre\n2001-01;1,234\n2001-02;60\n", "could be 1.234 or 1234"),
    "1.234": ("time;tmp;pre\n2001-01;1,5;1.234\n2001-02;2,5;60\n", "could be 1.234 or 1234"),
    "day or month first": ("date,t\n01/02/2001,1\n03/04/2001,2\n", "line 2.*day or the month first"),
    "both orders": ("date,t\n13/02/2001,1\n03/14/2001,2\n", "line 3.*other dates have the day first"),
    "two-digit year": (dated("%b-%y"), "four-digit year"),
    "two-digit year column": (dated("%y,%m").replace("time", "year,month"), "a year in full"),
    "no such day": (CLEAN.replace("2001-02-01", "2001-02-30", 1), "line 3.*not in the calendar"),
    "month 13": ("year,month,t\n2001,12,1\n2001,13,2\n", "line 3: '13' in column 'month'"),
    "no date": (CLEAN.replace("2001-02-01", "", 1), "line 3.*not a date"),
    "counted time": ("time,t\n1,5\n2,6\n", "unknown start"),
    "days since 1900": ("time,t\n36890,5\n36921,6\n", "unknown start"),
    "years only": ("year,t\n2001,5\n2002,6\n", "monthly or finer"),
    "quarter or fraction": ("time,t\n2001.1,5\n2001.2,6\n", "fraction of a year, or a year and a month"),
    "no time": ("lat,lon,t\n1,2,3\n", "no column of dates"),
    "no longitude": (CLEAN.replace(",lon,", ",x,"), "no column named lon"),
    "swapped axes": (CLEAN.replace("47.37", "120"), "line 2.*swapped"),
    "no latitude": (CLEAN.replace("47.37", "", 1), "line 2.*without a date or a position"),
    "west and negative": (CLEAN.replace(",lon,", ",lon (W),"), "negative, but the column is headed west"),
    "one name twice": (CLEAN.replace("pre", "tmp"), "two columns named 'tmp'"),
    "two values": (CLEAN + ROWS[1].replace("60", "61"), r"lines 3 and 8: 'pre' has two values for 2001-02"),
    "unnamed places": ("time,x,y,t\n2001-01,1,2,3\n2001-01,4,5,6\n", "lat and lon"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_same_result_in_silence(read, name):
    xr.testing.assert_equal(read(SAME[name]), EXPECTED)


@pytest.mark.parametrize("name", ANNOUNCED)
def test_same_result_with_a_warning(read, name):
    content, message = ANNOUNCED[name]
    with pytest.warns(DataWarning, match=message):
        xr.testing.assert_equal(read(content), EXPECTED)


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_file_and_the_cause(read, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_one_year_of_ambiguous_dates_is_read_as_months_and_says_so(read, pattern):
    months = pd.date_range("2001-01", periods=3, freq="MS")
    with pytest.warns(DataWarning, match="one a month"):
        data = read("date,t\n" + "".join(f"{month:{pattern}},1\n" for month in months))
    assert list(data.indexes["time"]) == list(months)


@pytest.mark.parametrize("digits", [2, 3, 6])
@pytest.mark.parametrize("stamp", ["twelfth", "middle", "first day"])
def test_decimal_years_fall_in_their_month(read, stamp, digits):
    months = pd.date_range("2003-01", periods=24, freq="MS")
    fraction = {
        "twelfth": (months.month - 1) / 12,
        "middle": (months.month - 0.5) / 12,
        "first day": (months.day_of_year - 1) / (365 + months.is_leap_year),
    }[stamp]
    data = read("time,t\n" + "".join(f"{year:.{digits}f},1\n" for year in months.year + fraction))
    assert list(data.indexes["time"].to_period("M")) == list(months.to_period("M"))


@pytest.mark.parametrize("seed", range(25))
def test_random_tables_survive_random_dialects(read, seed):
    rng = np.random.default_rng(seed)
    times = pd.date_range(
        "1999-11-20", periods=rng.integers(14, 40), freq=rng.choice(["D", "MS", "ME"])
    ).as_unit("s")
    lats, lons = [-10.5, 0.25, 11.0], [100.125, 102.5]
    values = (rng.standard_normal((len(times), 3, 2)) * 10.0 ** rng.integers(-3, 6)).round(rng.integers(1, 7))
    values[rng.random(values.shape) < 0.1] = np.nan
    expected = xr.DataArray(values, {"time": times, "lat": lats, "lon": lons}, name="t")
    rows = expected.to_dataframe().reset_index().sample(frac=1, random_state=seed)
    separator = rng.choice([",", ";", "\t"])
    text = rows[list(rng.permutation(rows.columns))].to_csv(
        index=rng.random() < 0.3,
        sep=separator,
        decimal=rng.choice([".", ","]),
        na_rep=rng.choice(["", "NA"]),
        date_format=str(rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"])),
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    xr.testing.assert_equal(read(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))).t, expected)


def test_read_text_names_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.yaml"):
        read_text(tmp_path / "absent.yaml")
