"""Parquet's rarer types, text that looks like a formula, and time zones."""

import csv
import datetime as dt
import io
import zoneinfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastpa as fp
from fastpa._cli.main import main
from fastpa._io.traces import zones
from tests.support.cases import allow_doubts

pytestmark = allow_doubts
SECOND = np.timedelta64(1, "s")
needs_views = pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="this Arrow cannot write such types")


def written(folder, column, *options, name="out.csv"):
    """The cells of a Parquet file's extra column, as `--output` writes them."""
    n = len(column)
    pq.write_table(pa.table({"arrival": range(n), "service": [2] * n, "note": column}), folder / "in.parquet")
    assert main(["replay", str(folder / "in.parquet"), "--output", str(folder / name), *options]) == 0
    if name.endswith(".xlsx"):
        rows = list(pytest.importorskip("openpyxl").load_workbook(folder / name).active.rows)
        assert all(cell.data_type != "f" for row in rows for cell in row)
        return [row[3].value for row in rows[1:]]
    with (folder / name).open(newline="", encoding="utf-8") as text:
        return [row["note"] for row in csv.DictReader(text)]


@pytest.mark.parametrize(
    "convert",
    [
        *(
            pytest.param(lambda cells, kind=kind: cells.cast(kind), id=str(kind))
            for kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.binary(4))
        ),
        pytest.param(lambda cells: cells.cast(pa.binary()).dictionary_encode(), id="dictionary"),
        pytest.param(lambda cells: cells.cast(pa.string_view()), id="string_view", marks=needs_views),
        pytest.param(lambda cells: cells.cast(pa.binary_view()), id="binary_view", marks=needs_views),
        pytest.param(lambda cells: cells.cast(pa.json_()), id="json", marks=needs_views),
    ],
)
def test_no_type_reaches_a_spreadsheet_as_a_formula(tmp_path, convert):
    column = convert(pa.array(["=1+1", "@A+1", "a\r=1", None]))
    assert written(tmp_path, column) == ["'=1+1", "'@A+1", "a\r=1", ""]
    assert written(tmp_path, column, name="out.xlsx")[:2] == ["=1+1", "@A+1"]


def test_bytes_that_are_not_text_are_written_as_literals(tmp_path):
    assert written(tmp_path, pa.array([b"=\xff", b"ok"], pa.binary(2))) == [r"b'=\xff'", "ok"]


def test_a_name_with_a_line_end_stays_in_its_cell():
    name, gap = "a\r=1+1", fp.Exponential(mean=1)
    network = fp.Network({name: fp.Station(gap, servers=2)}, {"jobs": fp.Open(gap, name)})
    result = fp.simulate(network, customers=1000, rng=1)
    rows = list(csv.DictReader(io.StringIO(result.to_csv(), newline="")))
    assert [row["parameter"] or None for row in rows] == [row["parameter"] for row in result.to_records()]
    assert any(name in row["parameter"] for row in rows)


@needs_views
def test_views_are_read_and_filtered(tmp_path):
    view = pa.string_view()
    columns = {"arrival": ["0", "1", "2"], "service": ["2", "9", "3"], "kind": ["call", "mail", "call"]}
    table = pa.table({name: pa.array(cells, view) for name, cells in columns.items()})
    pq.write_table(table, tmp_path / "views.parquet")
    trace = fp.read_trace(tmp_path / "views.parquet", where="kind=call")
    assert (trace.arrivals.tolist(), trace.services.tolist()) == ([0, 2], [2, 3])
    for kind, cell in [
        (pa.list_(view), ["x"]),
        (pa.struct({"tags": pa.large_list(view)}), {"tags": ["x"]}),
        (pa.map_(view, view), [("x", "y")]),
    ]:
        assert written(tmp_path, pa.array([cell] * 3, kind), "--where", "arrival!=1") == [str(cell)] * 2


@pytest.mark.parametrize("year", [2024, 2040, 2200])
@pytest.mark.parametrize("system_has_zones", [True, False])
def test_daylight_saving_in_any_year(year, system_has_zones):
    text = f"arrival,service\n{year}-07-01T10:00:00Z,1\n{year}-07-01 12:00:30,1\n{year}-12-01 11:00:00,1\n"
    zoneinfo.reset_tzpath(None if system_has_zones else [])
    zoneinfo.ZoneInfo.clear_cache()
    try:
        trace = fp.read_trace(io.BytesIO(text.encode()), timezone="Europe/Berlin")
    finally:
        zoneinfo.reset_tzpath()
    assert (np.diff(trace.arrivals) / SECOND).tolist() == [30, 153 * 86_400 - 30]


def test_the_skipped_and_the_repeated_hour_of_2040():
    def gap(first, second, **options):
        text = f"arrival,service\n2040-{first},1\n2040-{second},1\n"
        return np.ptp(fp.read_trace(io.BytesIO(text.encode()), timezone="Europe/Berlin", **options).arrivals) / SECOND

    assert gap("03-25 01:59:59", "03-25 03:00:00") == 1
    assert gap("10-28 01:59:59", "10-28 02:00:00", repeated_hour="first") == 1
    assert gap("10-28 01:59:59", "10-28 02:00:00", repeated_hour="second") == 3601
    with pytest.raises(ValueError, match="clocks in Europe/Berlin skip"):
        gap("03-25 01:59:59", "03-25 02:00:00")


@pytest.mark.parametrize(
    ("name", "day"),
    [("Australia/Lord_Howe", "2040-04-01"), ("Pacific/Apia", "2011-12-30"), ("Africa/Monrovia", "1972-01-07")],
)
def test_offsets_equal_those_of_each_time_alone(name, day):
    zone, midnight = zoneinfo.ZoneInfo(name), np.datetime64(day, "s").astype(np.int64)
    seconds = midnight + np.random.default_rng(1).integers(-2 * 86_400, 2 * 86_400, 3000)
    times = seconds.astype("M8[s]").tolist()
    for fold in 0, 1:
        expected = [each.replace(tzinfo=zone, fold=fold).utcoffset().total_seconds() for each in times]
        assert len(set(expected)) == 2
        assert zones.offsets_at_local(seconds, zone, fold).tolist() == expected


@pytest.mark.parametrize(
    ("zone", "expected"),
    [("Europe/Berlin", "12:00:00.000+0200"), ("America/St_Johns", "07:30:00.000-0230"), ("UTC", "10:00:00.000Z")],
)
def test_timestamps_are_written_in_their_own_zone(tmp_path, zone, expected):
    column = pa.array([dt.datetime(2040, 7, 1, 10, tzinfo=dt.UTC), None], pa.timestamp("ms", zone))
    assert written(tmp_path, column) == [f"2040-07-01 {expected}", ""]
