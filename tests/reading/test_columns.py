"""Columns as loggers and spreadsheets write them: read as the clean file is, or refused."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fpde_dask as fd
from tests.support import problem, table

CLEAN = table([0, 4, 1], t=[0, 0.5, 1])
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return fd.Table(tmp_path / "a.csv", **options)

    return reader


def counted(found, t="days since 2023-06-13"):
    return problem(0, found, units={"t": t}).source


@pytest.mark.parametrize(
    "text",
    [
        "sample,t,c\nS1,0,0\n#2,0.5,4\nS3,1,1\n",
        "sample,t,c\n#1,0,0\n#2,0.5,4\n# a remark\n#3,1,1\n",
        "sample t c\nS1 0 0\n#2 0.5 4\nS3 1 1\n",
        "t,c\n0,0\n#0.25,9\n0.5,4\n1,1\n",
        "id,t,c\n1,0,0\n2,0.5,4\n3,1,1\n",
        *(
            f"t,c,{name}\n0,0,\n0.5,4,{remark}\n1,1,\n"
            for name in ("remark", "weather")
            for remark in ("12 mm rain", "(pump off)", "?", "")
        ),
        "remark,t,c\n12,0,0\n?,0.5,4\n,1,1\n",
        "t c remark\n0 0\n0.5 4 pump off\n1 1\n",
        "t,T\n0,0\n0.5,4\n1,1\n",
        "T [°C],time\n0,0\n4,0.5\n1,1\n",
        "T,c\n0,0\n0.5,4\n1,1\n",
        "t,x,z,c\n0,5,2,0\n0.5,5,2,4\n1,5,2,1\n",
        "t,lon,lat,c\n0,10,60,0\n0.5,10,60,4\n1,10,60,1\n",
        "t,c\n0,0\n0.5,4\nt,c\n1,1\nEND OF DATA FILE\n",
        "well,t,c\nA,0,0\nA,0.5,4\nA,1,1\nTotal,1.5,5\n",
        "t c\n0 0\n0,5 4\n1 1\n",
        "Units: L = cm, T = d\n\n  Time flux\n  [T]   [L/T]\n\n  0   0\n  0.5  4\n  1   1\nend\n",
        "Elapsed Time (d),c\n0,0\n0.5,4\n1,1\n",
        "t,long term\n0,0\n0.5,4\n1,1\n",
        "t,c\n0,0\n0.5,4\n1,1\n\0\0\0\0",
        "Serial,1234,5678\nStart,2023-06-13,10:00\nt,c\n0,0\n0.5,4\n1,1\n",
        "t,c\n0,0%\n0.5,400%\n1,100 %\n",
        "# Скважина Ѓ, номер семь\nt,c\n0,0\n0.5,4\n1,1\n".encode("cp1251"),
        "t\tT [°C]\n0\t0\n0.5\t4\n1\t1\n".encode("utf-16-le"),
    ],
)
def test_the_same_as_the_clean_file(read, text):
    assert read(text) == CLEAN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sample,t,c\nS1,0,0\n#S2,0.5,4\nS3,1,1\n", "line 3 starts with '#S2'"),
        ("t,c\n0,0\n0.5,4\0\x005\n1,1\n", "line 3 holds NUL"),
        ("t,c\n0,0\n0.5,4\0\0\0", "line 3 holds NUL"),
        ("t,c\n0,0\n,4\n1,1\n", "line 3 has a value but no t"),
        ("t,c,remark\n0,0,?\n0.5,high,\n1,1,\n", "line 3 has 'high'"),
        ("t,c,T\n0,<0.1,5\n1,<0.1,6\n", "one quantity, and has c, T"),
        ("t,c,ec\n0,1 mg/l,5\n1,2 mg/l,6\n", "one quantity, and has c, ec"),
        ("t a b\n0 10 2\n0.5 4\n1 1 300\n", "line 3 has fewer cells"),
        ("0,1\n1,2\n", r"columns=\['t', 'c'\]"),
        ("t,c\n10:00,1\n11:00,2\n", "time of day '10:00' and no date"),
        ("date,c\n01/02/2024,1\n01/03/2024,2\n", r"2024-02-01 or 2024-01-02.*dd/mm/yyyy"),
        ("date,c\n13/06/23,1\n14/06/23,2\n", "2023-06-13 or 2013-06-23"),
        ("date,c\n2024-02-28,1\n2024-02-30,2\n2024-03-01,2\n", "line 3 has '2024-02-30'"),
        ("date,c\n2023-10-29 02:30,1\n2023-10-29 02:30,2\n", "lines 2 and 3. If the clock"),
        ("lon,lat,c\n10,60,1\n11,60,2\n10,61,3\n11,61,4\n", "in degrees.*pyproj.*griddata"),
        ("x [deg],y [deg],c\n10,60,1\n11,60,2\n10,61,3\n11,61,4\n", "in degrees"),
        ("well,t,c\nA,0,0\nA,1,4\nMean,0.5,2\n", "line 4 starts with 'Mean'"),
        ("t,c\n0 h,1 g\n1 h,2 g\n", "line 2 has '1 g'"),
        ("date,c\n45090,1\n45091,2\n", "days since 1899-12-30"),
        ("date,lasted,c\n2023-06-13,5:00,1\n2023-06-14,6:00,2\n", "lasted may hold the time"),
        ("t,c [mg/l],ec\n0,,5\n1,,6\n", "one quantity, and has c, ec"),
        ("x,y,c\n0,0,\n0,1,\n1,0,\n1,1,\n", "all missing"),
        ("t,c\n0,1\n", "no coordinate with two or more values"),
    ],
)
def test_refusals_name_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=f"a.csv: .*{cause}"):
        read(text)


def test_columns_are_named_without_editing_the_file(read):
    assert read("0,0\n0.5,4\n1,1\n", columns=["t", "c"]) == CLEAN
    assert counted(read("Uhr,c\n0,0\n12,4\n24,1\n", columns=["t [h]", "c"]), "d") == CLEAN
    serial = read("date,c\n45090,0\n45090.5,4\n45091,1", columns=["t [d since 1899-12-30]", "c"])
    assert counted(serial) == CLEAN
    with pytest.raises(ValueError, match="2 columns, and columns names 3"):
        read("0,0\n0.5,4\n", columns=["t", "x", "c"])


@pytest.mark.parametrize(
    "header",
    [
        "t [h],v [cm/h]",
        "t (h),v (cm/h)",
        "t / h,v in cm/h",
        "t_h,v_cm_h",
        "t,v\nh,cm/h",
        "t,v\n# [h], [cm/h]",
    ],
)
def test_where_units_stand(read, header):
    found = problem(0, read(f"{header}\n0,0\n12,25\n"), units={"t": "d", "x": "m"}).source
    assert found == table([0, 6], t=[0, 0.5])


def test_a_choice_of_variable(read):
    text = "t,level,T,c\n0,9,0,<0.1\n0.5,9,4,2\n1,9,1,3\n"
    assert read(text, variable="T") == CLEAN
    with pytest.raises(ValueError, match=r'has level, T, c. Say which, as variable="level"'):
        read(text)
    with pytest.raises(ValueError, match="has no head, but level, T, c"):
        read(text, variable="head")


@pytest.mark.parametrize(
    "text",
    [
        "t     a     b\n0     1     7\n0.5         8\n1     3     9\n",
        "    t      a      b\n  0.0   1.00    7.0\n  0.5           8.0\n  1.0   3.00    9.0\n",
        "# t [d]  a [g/l]  b\n  0      1        7\n  0.5             8\n  1      3        9",
    ],
)
def test_a_blank_cell_between_spaces_is_a_gap(read, text):
    np.testing.assert_array_equal(read(text, variable="a").values, [1, NAN, 3])
    np.testing.assert_array_equal(read(text, variable="b").values, [7, 8, 9])


@pytest.mark.parametrize("mark", [-9999, -999.25, -99.9, 9999, -32768, 1e30, -1e34, 3.402823e38])
def test_a_mark_is_a_gap_or_is_refused(read, mark):
    text = f"t,c\n0,1\n1,{mark}\n2,1\n"
    with pytest.raises(ValueError, match=r"far from its other values.*missing=\[\]") as refusal:
        read(text)
    advised = float(refusal.value.args[0].partition("missing=")[2].split()[0])
    np.testing.assert_array_equal(read(text, missing=advised).values, [1, NAN, 1])
    assert read(text, missing=[]).values[1] == mark


@pytest.mark.parametrize(
    ("values", "is_mark"),
    [
        ([1013, -999, 1009], True),
        ([0, -9999, 50_000], True),
        ([1, -9999, 1e30], True),
        ([1001, 999, 1000], False),
        ([0, 999, 700], False),
        ([1e18, 1e20, 1e19], False),
        ([0, 12_345, 0], False),
    ],
)
def test_only_what_stands_apart_is_taken_for_a_mark(values, is_mark):
    series = pd.Series(values, pd.Index([0, 1, 2], name="t"))
    if is_mark:
        with pytest.raises(ValueError, match="as a mark for a gap"):
            fd.Table(series)
    else:
        assert fd.Table(series).values.tolist() == values


def rows(header, stamps, separator=","):
    lines = (f"{stamp}{separator}{value}" for stamp, value in zip(stamps, [0, 4, 1], strict=True))
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    "text",
    [
        rows("date,c", ["2023-06-13", "2023-06-13T12:00", "2023-06-14"]),
        rows("t,c", ["2023-06-13T00:00:00Z", "2023-06-13T12:00:00.000Z", "2023-06-13T24:00:00Z"]),
        rows("Zeit;c", ["13.06.2023 00:00", "13.06.2023 12:00", "14.06.2023 00:00"], ";"),
        rows("Datum;Uhrzeit;c", ["13.6.23;0:00", "13.6.23;12:00", "14.6.23;0:00"], ";"),
        rows("Date,Time,T", ["6/13/2023,12:00 AM", "6/13/2023,12:00 PM", "6/14/2023,12:00 AM"]),
        rows("MESS_DATUM;c", ["2023061300", "2023061312", "2023061400"], ";"),
        rows(
            "date,dawn,time,c",
            ["2023-06-13,4:00,0:00", "2023-06-13,4:00,12:00", "2023-06-14,4:01,0:00"],
        ),
        rows("date,remark,c", ["2023-06-13,10:30 pump off", "2023-06-13 12:00,", "2023-06-14,"]),
        rows("Date and Time,Depth", ["6/13/2023 0:00", "6/13/2023 12:00", "6/14/2023 0:00"]),
        rows("when,c", ["13-Jun-2023", "13-Jun-2023 12:00", "14-Jun-2023"]),
        rows("date [dd/mm/yy],c", ["13/06/23 00:00", "13/06/23 12:00", "14/06/23 00:00"]),
        rows("date time c", ["2023-06-13 00:00", "2023-06-13 12:00", "2023-06-14 00:00"], " "),
        rows("date c", ["2023/06/13 00:00", "2023/06/13 12:00", "2023/06/14 00:00"], "  "),
        rows(
            '"TOA5","Site","CR1000","1234"\n"TIMESTAMP","RECORD","c"\n"TS","RN","mg/L"\n"","","Avg"',
            ['"2023-06-13 00:00:00",0', '"2023-06-13 12:00:00",1', '"2023-06-14 00:00:00",2'],
        ),
        rows(
            '"Plot Title: 7"\n"#","Date Time, GMT+00:00","Temp, °C (LGR S/N: 7)"',
            ["1,06/13/23 12:00:00 AM", "2,06/13/23 12:00:00 PM", "3,06/14/23 12:00:00 AM"],
        ),
    ],
)
def test_dates_are_counted_in_the_units_of_the_problem(read, text):
    assert counted(read(text)) == CLEAN
    with pytest.raises(ValueError, match=r"holds dates.*'days since 2023-06-13"):
        problem(0, read(text))


def test_a_change_of_the_clocks_loses_no_hour(read):
    stamps = ["2023-10-29T01:30+02:00", "2023-10-29T02:00+02:00", "2023-10-29T02:00+01:00"]
    found = read(rows("t,c", stamps))
    for epoch in "2023-10-29T00:00+02:00", "2023-10-28T22:00Z":
        assert counted(found, f"hours since {epoch}").coords["t"].tolist() == [1.5, 2, 3]
    with pytest.raises(ValueError, match=r"since 2023-10-29T00:00\+02:00"):
        counted(found, "hours since 2023-10-29")
    with pytest.raises(ValueError, match="a number for t means nothing yet"):
        found(1.5)


STAMPS = pd.date_range("2023-06-13", periods=3, freq="12h")


@pytest.mark.parametrize(
    "data",
    [
        pd.Series([0, 4, 1], STAMPS),
        pd.Series([0, 4, 1], STAMPS.tz_localize("UTC").rename("time")),
        pd.Series([0, 4, 1], STAMPS.tz_localize("UTC").rename("time")).to_xarray(),
        pd.Series([0, 4, 1], STAMPS - STAMPS[0]),
        pd.Series([0, 4, 1], STAMPS.rename("date")).to_xarray(),
        pd.DataFrame({"date": STAMPS.astype(str), "c": ["0", 4, 1.0], "note": [None, "?", 12]}),
    ],
)
def test_dates_and_durations_from_python(data):
    assert counted(fd.Table(data)) == CLEAN
    with pytest.raises(ValueError, match="Say what the problem's t counts"):
        problem(0, fd.Table(data))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Sampled in June 2023"])
    log, other = book.create_sheet("log"), book.create_sheet("rain")
    for row in ["Well 7"], [], ["date", "time", "c", "share", "remark"], [None, None, "mg/l"]:
        log.append(row)
    for stamp, c in zip(STAMPS.to_pydatetime(), [0, "4", 1], strict=True):
        log.append([stamp.date(), stamp.time(), c, int(c), "two\nlines"])
        log.cell(log.max_row, 4).number_format = "0.0%"
    for row in ["t", "rain"], [0, 950], [1, 1.234]:
        other.append(row)
    book.save(path := tmp_path / "data-1")
    assert counted(fd.Table(path, variable="c")) == CLEAN
    assert counted(fd.Table(path, variable="share")) == CLEAN
    assert fd.Table(path, variable="rain").values.tolist() == [950, 1.234]
    with pytest.raises(ValueError, match="sheets log, rain all hold data"):
        fd.Table(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match=r"damaged, or is no .xlsx"):
        fd.Table(path)


def test_dates_that_a_problem_file_writes_out():
    days = [datetime.date(2023, 6, 13), datetime.date(2023, 6, 15)]
    assert counted(fd.Table(pd.Series([1, 2], pd.Index(days, name="t")))).coords["t"][1] == 2
