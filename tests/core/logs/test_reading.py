"""One small log, saved in the ways that people and their tools save it."""

import numpy as np
import pandas
import pytest

from safecascade.core import InputError
from safecascade.core.logs import _text_file, read_log

CLEAN = "time,heater_power,T1\n0,1200.5,20.125\n0.5,-3,20.25\n2,0,21\n"
EXPECTED = [[0, 0.5, 2], [1200.5, -3, 0], [20.125, 20.25, 21]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, time="time", columns=("heater_power", "T1"), **options):
        (path := tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, time, columns, **options)

    return read


def with_times(*times, name="time"):
    rows = [line.partition(",")[2] for line in CLEAN.splitlines()]
    return "".join(f'"{time}",{row}\n' for time, row in zip([name, *times], rows, strict=True))


SAME = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs and old Mac line ends": CLEAN.replace(",", "\t").replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "decimal commas in quotes": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces in a code page": GERMAN.replace("1200", "1\xa0200").encode("cp1252"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "titles": 'Rig "B, 12 mm\nsep=,\nChannels:,time,heater_power,T1\n\n' + CLEAN,
    "a header as a comment": "# " + CLEAN + "# end\n",
    "units in the header": CLEAN.replace("time", "Time (s)").replace("T1", "T1 [°C]").encode("cp1252"),
    "units under the header": CLEAN.replace("T1\n", "T1\ns,1/s,°C\n"),
    "units on a second line of a cell": CLEAN.replace("T1", '"T1\n[K]"'),
    "units in the cells": CLEAN.replace("20.125", "20.125 °C").replace("21", "21°C"),
    "names as words": CLEAN.replace("heater_power", " Heater Power "),
    "empty rows and columns": CLEAN.replace("\n", ",\n\n  \n,,,\n"),
    "other signs": CLEAN.replace("-3", "−3").replace("1200.5", "+1.2005E3"),
    "totals": CLEAN + "Total,1197.5,61.375\nEnd of log\n",
    "a last row cut off": CLEAN + "2.5,1",
    "milliseconds": with_times(0, 500, 2000, name="time [ms]"),
    "a clock past midnight": with_times("23:59:59.5", "00:00:00", "00:00:01,5"),
    "minutes and seconds": with_times("09:59.0", "09:59.5", "10:01.0"),
    "a twelve-hour clock": with_times("11:59:59.5 AM", "12:00:00 PM", "12:00:01.5 PM"),
    "summer time": with_times("2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31 01:00:01.5+0000"),
    "day first": with_times("01/02/2024 23:59:59.5", "02/02/2024 00:00", "02/02/2024 00:00:01.5"),
    "month first": with_times("2/1/24 23:59:59.5", "2/2/24 0:00", "2/2/24 0:00:01.5"),
    "named months": with_times("31 Jan 2024 23:59:59.5", "1 Feb 2024", "Feb 1, 2024 00:00:01.5"),
}


@pytest.mark.parametrize("way", SAME)
def test_the_result_is_that_of_the_clean_file(read, way):
    log = read(SAME[way])
    assert [log.time.tolist(), *(column.tolist() for column in log.columns.values())] == EXPECTED


@pytest.mark.parametrize("name, page", [("Wärme", "cp1252"), ("Нагрев", "cp1251"), ("温度", "cp932")])
def test_the_wanted_names_choose_the_code_page(read, name, page):
    assert read(CLEAN.replace("T1", name).encode(page), columns=[name]).columns[name].tolist() == EXPECTED[2]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "-"])
def test_a_cell_without_a_reading_is_nan_and_is_reported(read, cell):
    log = read(CLEAN.replace("20.25", cell))
    np.testing.assert_array_equal(log.columns["T1"], [20.125, np.nan, 21])
    assert log.notes == ("log.csv, line 3: T1 has no value in this row",)


REFUSED = [
    (CLEAN.replace("T1", "T2"), "line 1: the column T1 is missing"),
    ("Title\n" + CLEAN.replace("heater_power", "heater_powr"), "line 2: .* did you mean heater_powr"),
    (CLEAN.replace("T1", "T1,T1"), r"line 1: T1 may be the columns 3 \(T1\) and 4"),
    (CLEAN.replace("\n2,", "\n0.25,"), "line 4: time runs backwards, by 0.25"),
    (CLEAN.replace("20.25", "about 20"), "line 3: T1 has 'about 20'"),
    (CLEAN.replace("20.25", "20_25"), "line 3: T1 has '20_25'"),
    (CLEAN.replace("20.125", "20 C").replace("20.25", "68 F"), "line 3: T1 has '68 F'"),
    (CLEAN.replace("20.25", "inf"), "line 3: T1 is infinite"),
    (CLEAN.replace(".", ","), "line 2: it has 5 cells, but the header has 3"),
    (CLEAN.replace("20.125", '"20.125'), "line 2: a quotation mark is never closed"),
    (GERMAN.replace(";21", ";21.5"), "line 4: T1 has decimal points and decimal commas"),
    (GERMAN.replace("1200,5", "1.200"), "line 2: 1.200 in heater_power is ambiguous"),
    ("time;heater_power;T1\n0;950;1\n1;1.050;2\n", "line 3: 1.050 in heater_power is ambiguous"),
    (with_times("10:00", "10:01", "10:02"), r"line 2: 10:00 in time is ambiguous"),
    (with_times("01/02/2024", "01/05/2024", "01/09/2024"), "line 3: .* the day or the month first"),
    (with_times("12:59:59", "01:00:00", "01:00:01"), "line 3: time runs backwards"),
    (with_times(45322.5, 45322.50001, 45322.50002), "line 2: .* a spreadsheet's days"),
    (with_times(1706700000000, 1706700000500, 1706700002000), "line 2: .* milliseconds"),
    (CLEAN + CLEAN, "line 5: the header comes again"),
    (CLEAN.partition("\n")[2], "line 1: there is no header"),
    (CLEAN.partition("\n")[0], "no rows of data"),
    ("", "is empty"),
    (b"PK\3\4", "workbook"),
]


@pytest.mark.parametrize("content, message", REFUSED, ids=[message for _, message in REFUSED])
def test_a_refusal_names_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_remedies_for_an_ambiguous_file_work(read):
    assert read(GERMAN.replace("1200,5", "1.200"), decimal=",").columns["heater_power"][0] == 1200
    assert read(with_times("10:00", "10:01", "10:03", name="time [hh:mm]")).time.tolist() == [0, 60, 180]
    assert np.diff(read(with_times(45322, 45322.5, 45323), time="time [d]").time).tolist() == [43200, 43200]


def test_time_comes_in_the_wanted_unit(read):
    assert read(with_times(0, 30, 120, name="time/s"), time_unit="min").time.tolist() == [0, 0.5, 2]
    assert read(with_times("10:00:00", "10:00:30", "10:02:00"), time_unit="min").time.tolist() == [0, 0.5, 2]
    assert read(CLEAN, time_unit="min").time.tolist() == [0, 0.5, 2]


def test_names_that_differ_only_in_case_stay_apart(read):
    assert read("time,U,u\n0,1,2\n", columns=["u", "U"]).columns == {"u": [2], "U": [1]}
    with pytest.raises(InputError, match="the column u is missing"):
        read("time,U\n0,1\n", columns=["u", "U"])
    with pytest.raises(InputError, match=r"the column u\(0\.5\) is missing"):
        read("time,u\n0,1\n", columns=["u(0.5)"])


def test_a_long_file_is_read_across_its_chunks_and_a_longer_one_refused(read, monkeypatch):
    monkeypatch.setattr(_text_file, "_ROWS_AT_ONCE", 150)
    content = "time;T1\n" + "".join(f"{i};{i % 9 + 1},125\n" for i in range(1000)) + "1000;0,5\nEnd\n"
    log = read(content, columns=["T1"])
    assert (log.time.tolist(), log.columns["T1"][0], log.lines[-1]) == (list(range(1001)), 1.125, 1002)
    monkeypatch.setattr(_text_file, "MOST_ROWS", 100)
    with pytest.raises(InputError, match="more rows than the limit of 100"):
        read(content)


def test_a_dataframe_with_dates_as_its_index_and_numbers_as_text():
    stamps = pandas.Timestamp("2024-01-31", tz="UTC") + pandas.to_timedelta(EXPECTED[0], unit="s")
    frame = pandas.DataFrame({"Heater power": EXPECTED[1], "T1": ["20,125", "20,25", "21"]}, stamps.rename("time"))
    log = read_log(frame, "time", ["heater_power", "T1"])
    assert [log.time.tolist(), *(column.tolist() for column in log.columns.values())] == EXPECTED
    with pytest.raises(InputError, match="row 1: time runs backwards"):
        read_log(frame[::-1], "time", ["T1"])
