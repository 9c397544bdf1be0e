"""Logs in the shapes that clinics, clusters and servers write them."""
# ruff: noqa: E501

import gzip
import io
import json
import pickle
import warnings

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest

import fastpa as fp
from fastpa._io.traces import text
from tests.io.test_trace_files import read, saved
from tests.support.cases import allow_doubts, assert_refused

pytestmark = allow_doubts
CLINIC = """\
Date,Entry,Seen,Done
2024-03-04,9:00:00 AM,9:00:00 AM,9:10:00 AM
2024-03-04,9:05:00 AM,9:20:00 AM,9:19:59 AM
2024-03-04,9:06:00 AM,9:25:00 AM,9:30:00 AM
2024-03-06,9:00:00 AM,9:00:00 AM,9:10:00 AM
"""
VISITS = {"arrival": "Entry", "start": "Seen", "end": "Done"}
STEPS = """\
JobID,Submit,Start,End
7,2024-03-04T09:00:00,2024-03-04T09:00:00,2024-03-04T09:10:00
7.batch,2024-03-04T09:00:00,2024-03-04T09:00:00,2024-03-04T09:10:00
7.0,2024-03-04T09:00:01,2024-03-04T09:00:01,2024-03-04T09:09:58
8_1,2024-03-04T09:01:00,2024-03-04T09:11:00,2024-03-04T09:12:00
8_1.extern,2024-03-04T09:11:00,2024-03-04T09:11:00,Unknown
"""
WORKLOAD = "; Version: 2.2\n; Note: a, b; c\n;\n    1      0   -1   100   1  -1\n    2     10   90    50   1  -1\n    3     20   40    30   1  -1\n"
TOKENS = "arrival,prompt,output-tokens,talk+hold\n0,1000,100,7\n1,4000,10,8\n"


def noted(content, **options):
    """The recording, after checking that its notes, and nothing else, were given as warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = read(content, **options)
    assert [str(each.message) for each in caught] == list(recording.notes)
    return recording


def in_format(content, kind):
    """A CSV text as another kind of file. Parquet and JSON get the types that Arrow infers."""
    if kind == "csv":
        return content
    rows = [line.split(",") for line in content.splitlines()]
    if kind == "spaces":
        return "".join(
            " ".join(f'"{cell}"' if " " in cell or not cell else cell for cell in row) + "\n" for row in rows
        )
    if kind == "xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        for row in rows:
            book.active.append(row)
        return saved(book.save)
    table = pyarrow.csv.read_csv(io.BytesIO(content.encode()))
    if kind == "parquet":
        return saved(lambda to: pyarrow.parquet.write_table(table, to))
    return "\n" + "".join(json.dumps(row, default=str) + "\n" for row in table.to_pylist())


@pytest.fixture(params=["csv", "spaces", "jsonl", "xlsx", "parquet"])
def formatted(request):
    """Converts CSV text. Its attribute `first` is the number of the first customer's row."""

    def convert(content):
        return in_format(content, request.param)

    convert.first = 1 if request.param == "parquet" else 2
    return convert


@pytest.fixture
def command(run, tmp_path):
    def replay(content, *options):
        (tmp_path / "log").write_text(content)
        return run("replay", tmp_path / "log", *options)

    return replay


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("# arrival service wait\n0 5 0\n1 3 4\n2 4 6\n", {}),
        ("# arrival service wait\n0 5 0\n1 3 4\n2 4 6\n", {"delimiter": " "}),
        ("# arrival service wait\n0 5 0\n1 3 4\n2 4 6\n", {"arrival": 1, "service": 2}),
        ("# Run of 2024-03-04, seed 5\n# arrival service\n# -----\n0 5\n# a pause\n1 3\n2 4\n# end\n", {}),
        ("# 1 2\n" * 300 + "0 5\n1 3\n2 4\n", {"arrival": 1, "service": 2}),
        ("# arrival,service\n0 5\n1 3\n2 4\n", {}),
        ("id,arrival,service\n# 7,0,5\n# 8,1,3\n# 9,2,4\n", {}),
        ("id,arrival,service\n,-,-\n1,0,5\n2,1,3\n3,2,4\n", {}),
        ('arrival,service\n\'0,="5"\n1,\'3\n"2",4\n', {}),
        ('// exported at 9\n{"arrival": 0, "service": 5}\n{"arrival": 1, "service": 3}\n{"arrival": 2, "service": 4}\n\n', {}),
        ("Calls of today\n# arrival,service\n0,5\n1,3\n2,4\n", {}),
        ("% arrival service\n0 5\n1 3\n2 4\n", {}),
        ("# arrival service\n1 0 5\n2 1 3\n3 2 4\n", {}),
        ("#\tarrival\tservice\twait\n0\t5\t0\n1\t3\t4\n2\t4\t6\n", {}),
        ("#\tarrival\tservice\n7\t0\t5\n5\t1\t3\n9\t2\t4\n", {}),
        ("# seed 5, 2 servers\n# arrival,service\n0,5\n# paused, resumed\n1,3\n#end\n2,4\n", {}),
        ("#arrival,service\n0,5\n1,3\n2,4\n", {}),
        ("#,arrival,service,note\n#7,0,5\n#8,1,3\n#9,2,4\n", {}),
        ("#7,0,5\n#8,1,3\n#9,2,4\n", {"arrival": 2, "service": 3}),
        ("arrival service\n0 5\n1 3\n2 4\n", {}),
        ("  arrival   service\r\n  0 \t 5  \r\n\r\n 1   3\r\n 2\u00a04", {}),
        ("arrival service\n0,0 5,0\n1 3,0\n2 4\n", {}),
        ('"arrival" "service" "who"\n"1" 0 5 "A B"\n"2" 1 3 ""\n"3" 2 4 "C"\n', {}),
        ("   arrival  service\n0        0        5\n1        1        3\n2        2        4\n", {}),
        ("arrival time  service\n2024-03-04 09:00:00  5\n2024-03-04 09:00:01  3\n2024-03-04 09:00:02  4\n", {}),
        ("Part     Submit  Elapsed\n---- ---------- --------\n cpu          0 00:00:05\n              1 00:00:03\n a b          2 00:00:04\n", {"service": "Elapsed"}),
        ("arrival,service,kind\n[s],[ms],-\n0,5000,a\n1,3000,a\n2,4000,a\n", {"where": "kind=a"}),
        ("arrival service\nmm:ss s\n0:00 5\n0:01 3\n0:02 4\n", {}),
        ("# arrival service\n# ms s\n0 5\n1000 3\n2000 4\n", {}),
        ('{"arrival": 0, "service": 5, "ids": [0]}\n{"service": 3, "arrival": 1, "ids": ["a"]}\n{"arrival": 2, "service": 4}', {}),
        ('{"arrival": 0, "service": "5"}\r\n\r\n{"arrival": 1.0, "service": 3}\r\n{"arrival": "2", "service": 4e0}\r\n', {}),
        ('{"t": 0, "use": {"n": 5}, "ok": true}\n{"t": 0, "use": null, "ok": false}\n{"t": 1, "use": {"n": 3}, "ok": true}\n{"t": 2, "use": {"n": 4}, "ok": true}\n',
         {"arrival": "t", "service": "use.n", "where": "ok=true"}),
        ('{"ts": "2024-03-04T09:00:00+01:00", "duration": 5}\n{"ts": "2024-03-04T08:00:01Z", "duration": 3}\n{"ts": "2024-03-04T08:00:02Z", "duration": 4}\n', {}),
        ('{"arrival": 9, "service": 9, "x": null}\n' * 100 + '{"arrival": 0, "service": 5.0, "x": 1}\n{"arrival": 1, "service": 3, "x": 1}\n{"arrival": 2, "service": 4, "x": 1}\n', {"where": "x=1"}),
        ("op,arrival,service\nsum,0,5\nmean,1,3\ntotal knee,2,4\n", {}),
        ("JobID,arrival,service\n1.0,0,5\n1.1,1,3\n2.0,2,4\n", {}),
        ("arrival,start,service\n0,gate 1,5\n1,gate 2,3\n2,,4\n", {}),
    ],
    ids=lambda each: repr(each)[:40],
)  # fmt: skip
def test_layouts_that_hold_the_same_three_customers(content, options, monkeypatch):
    for size in text.CHUNK, 1:
        monkeypatch.setattr(text, "CHUNK", size)
        for data in content.encode(), gzip.compress(content.encode("utf-16")):
            recording = noted(data, **options)
            found = fp.solve(recording).wait.tolist(), recording.services.tolist(), recording.notes
            assert found == ([0, 4, 6], [5, 3, 4], ())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",t_in,work\n0,0,5\n1,1,3\n2,2,4\n", "name one of '', 't_in', 'work'"),
        ("# t_in work\n0 5\n1 3\n", "name one of 't_in', 'work'"),
        ("t_in,work\ns,s\n0,5\n", "name one of 't_in (s)', 'work (s)'"),
        ("arrival,service\ns,weeks\n0,5\n", "no column for --service"),
        ("# arrival service\n7 0 5\n3 1 3\n", "name one of '1', '2', '3'"),
        ("arrival,service\n0,about 95.5\n1,3.25\n2,4\n", "row 2, column 'service' holds 'about 95.5', which is not a finite number"),
        ("arrival,service\n0,2024-01-01\n1,3.25\n", "row 2, column 'service'"),
        ("arrival,service\n5,1\n9:00:00,1\n9:01:00,1\n", "row 2, column 'arrival' holds '5', but each of the next rows holds"),
        ("arrival,service\n0,1\n#N/A,#N/A\n", "row 3, column 'arrival' holds '#N/A'"),
        ("id arrival service note\n1 0 5 a\n1 3 4\n", "row 3 has 3 cells between spaces where the header has 4"),
        ("arrival time service time\n0 5\n1 3\n", "row 2 has 2 cells between spaces"),
        ("arrival service\n------- -------\n0       5\n1234567890 3\n", "row 4 does not keep to the columns"),
        ('{"arrival": 0, "service": 5}\n{"arrival": 1}\n', "row 2, column 'service' holds '', but it must not be empty"),
        ('{"arrival": 0, "service": 5}\n' * 150 + '\n{"arrival": 1, "serv', "row 152 is not one whole JSON object"),
        ('{"arrival": 0, "service": 5}\n' * 150 + "null\n", "row 151, column 'arrival' holds ''"),
        ("arrival,service\n#N/A,#N/A\n0,1\n", "row 2, column 'arrival' holds '#N/A'"),
        ('[{"arrival": 0, "service": 5}]', "write JSON Lines"),
        ('{"a":' * 2000 + "1" + "}" * 2000, "row 1 is not one whole JSON object"),
        ("arrival,start,end\n9:05:00,9:20:00,9:19:59\n", "before its start; leave such rows out with --where 'end>=start'"),
    ],
    ids=lambda each: each[:30],
)  # fmt: skip
def test_a_refusal_blames_the_right_thing(command, content, message):
    assert_refused(command(content), message)


def test_json_keeps_the_nanoseconds_of_unix_times():
    recording = read('{"ts": 1700000000000000001, "duration": 1}\n{"ts": 1700000000000000004, "duration": 0.5}\n')
    assert recording.span == 3e-9


def test_a_row_behind_a_comment_mark_is_reported():
    recording = noted("id,arrival,service\n1,0,5\n# 2,1,3\n")
    assert len(recording) == 1
    assert "in row 3, left out as a comment" in recording.notes[0]


def test_the_standard_workload_format():
    for options in {}, {"arrival": 2, "service": 4}, {"delimiter": " "}:
        recording = noted(WORKLOAD, **options)
        assert (fp.solve(recording).wait.tolist(), recording.notes) == ([0, 90, 130], ())
        np.testing.assert_array_equal(recording.recorded_waits, [np.nan, 90, 40])
    jobs = [(0, 100, 1, 1), (5, -1, 1, 5), (10, 20, 1, 2), (10, 50, 8, 1)]
    lines = [
        f"1 {submit} 0 {run} {processors} -1 -1 1 -1 -1 {status}{' -1' * 7}\n"
        for submit, run, processors, status in jobs
    ]
    recording = noted("; Note\n" * 200 + "".join(lines))
    assert recording.services.tolist() == [100, 50]
    for part in "unknown, in row 202", "pre-empted jobs in row 203", "several processors in row 204":
        assert part in " ".join(recording.notes)


def test_slurm_durations(formatted):
    log = "JobID,Submit,Elapsed\n1,2024-03-04T09:00:00,1-02:00:00\n2,2024-03-04T10:00:00,00:30:00\n3,2024-03-09T10:00:00,12-00:01\n"
    recording = read(formatted(log), service="Elapsed", service_unit="min")
    assert recording.services.tolist() == [93_600, 1800, 12 * 86_400 + 60]
    assert fp.solve(recording).wait.tolist() == [0, 90_000, 0]


def test_the_steps_of_a_slurm_job_are_not_customers(formatted, monkeypatch):
    for size in text.CHUNK, 1:
        monkeypatch.setattr(text, "CHUNK", size)
        recording = noted(formatted(STEPS))
        assert (recording.services.tolist(), recording.recorded_waits.tolist()) == ([600, 60], [0, 600])
        k = formatted.first
        assert f"steps of Slurm jobs in rows {k + 1}, {k + 2} and {k + 4}" in recording.notes[0]
    assert noted(formatted(STEPS), where="JobID=7.batch").services.tolist() == [600]


def test_output_leaves_out_the_same_rows(command, tmp_path):
    for kind in "csv", "jsonl", "spaces":
        assert command(in_format(STEPS, kind), "--output", tmp_path / "out.parquet")[0] == 0
        assert pyarrow.parquet.read_table(tmp_path / "out.parquet")["JobID"].to_pylist() == ["7", "8_1"]


@pytest.mark.parametrize("row", ["Total,3,12", "Grand total:,3,12", "SUM,3,12", "Average,1,4", "Total,,12"])
def test_a_row_of_totals_is_refused(formatted, row):
    content, label = formatted(f"id,arrival,service\n1,0,5\n2,1,3\n3,2,4\n{row}\n"), row.partition(",")[0]
    with pytest.raises(ValueError, match=f"row {formatted.first + 3}, column 'id' .* a total .* where= 'id!={label}'"):
        read(content)
    assert noted(content, where=f"id!={label}").notes == ()


@pytest.mark.parametrize(
    ("rows", "row"),
    [("Total,3,12\n1,0,5\n2,1,3\n3,2,4\n5,7,1\n6,8,1\n", 2), ("1,0,5\n2,1,3\n3,2,4\n,3,12\n", 5), ("1,0,5\n2,1,3\nTotal,9,99\n", 4)],
)  # fmt: skip
def test_a_row_that_may_be_a_total_is_reported(rows, row):
    (note,) = noted("id,arrival,service\n" + rows).notes
    assert f"row {row}," in note or f"row, {row};" in note


def test_a_label_that_recurs_is_a_category():
    assert noted("op,arrival,service\nmean,0,5\nsum,1,3\nmean,2,4\n").notes == ()


def clocks(times, date="2024-03-04,"):
    return (
        ("date," if date.endswith(",") else "")
        + "arrival,service\n"
        + "".join(f"{date}{each},300\n" for each in times.split())
    )


@pytest.mark.parametrize(
    ("content", "options", "places"),
    [
        (clocks("0:00:00 9:04:00 0:00:00 0:00:00 0:00:00"), {}, (0, 2, 3)),
        (clocks("00:00:00 09:04:00 00:00:00 00:00:00", "2024-03-04T"), {"timezone": "Asia/Tokyo"}, (0, 2, 3)),
        (clocks("9:00:00 15:00:00 0:00:00 16:00:00", ""), {}, (2,)),
        (clocks("2024-03-04T09:00:00 1970-01-01T01:00:00 2024-03-04T09:10:00", ""), {}, (1,)),
        (clocks("2024-03-04T09:00:00 2099-12-31T00:00:00", ""), {}, (1,)),
        (clocks("1700000000 0 1700000060", ""), {}, (1,)),
        (clocks("0 1700000000 1700000060", ""), {}, (0,)),
        (clocks("0 10 -1 30", ""), {}, (2,)),
        (clocks("5 0 10 0 30", ""), {}, (1, 3)),
        (clocks(" ".join(f"{hour}:00:00" for hour in (0, *range(7, 24), *range(7, 24)))), {}, (0,)),
        (clocks("1970-01-01T00:00:01 1971-01-01T00:00:01 1975-01-01T00:00:01", ""), {}, ()),
        (clocks("0 0 0 10 30", ""), {}, ()),
        (clocks("30 0 20 10", ""), {}, ()),
        (clocks("-2 -1 0 1", ""), {}, ()),
        (clocks("0:00:00 0:00:00 0:04:00 5:00:00"), {}, ()),
        (clocks("2024-03-04T23:59:00 2024-03-05T00:00:00 2024-03-05T00:00:00 2024-03-05T00:07:00", ""), {}, ()),
    ],
    ids=lambda each: repr(each)[-40:],
)
def test_placeholder_times_are_reported(formatted, content, options, places):
    notes = noted(formatted(content), **options).notes
    assert len(notes) == bool(places)
    if places:
        named = notes[0].partition(" in row")[2].partition(", which may stand for missing times")[0]
        assert named.strip("s ").replace(" and", ",").startswith(", ".join(str(formatted.first + k) for k in places))
        condition = notes[0].rpartition("where= ")[2].strip("'")
        assert noted(formatted(content), where=condition, **options).notes == ()


@pytest.mark.parametrize(
    ("row", "note"),
    [
        ("9:00:00,0:00:00,9:10:00", "a start before the arrival in row 2"),
        ("14:00:00,14:00:00,0:00:00", "an end at midnight in row 2"),
        ("2024-03-04 09:00,2024-03-04 09:00,2099-12-31 00:00", "a service of over a year in row 2"),
    ],
)
def test_placeholders_for_a_start_or_an_end(row, note):
    assert note in noted(f"arrival,start,end\n{row}\n", overnight=True).notes[0]


def test_an_end_just_before_its_start_is_not_taken_for_a_night(formatted):
    night = formatted(CLINIC + "2024-03-07,11:50:00 PM,11:55:00 PM,12:05:00 AM\n")
    (note,) = noted(night, **VISITS, overnight=True).notes
    assert f"before its start in row {formatted.first + 1}, " in note
    recording = noted(night, **VISITS, overnight=True, where="Done>=Seen")
    assert (recording.services.tolist(), recording.notes) == ([600, 300, 600, 600], ())
    recording = noted(formatted(CLINIC), **VISITS, where="Done>=Seen")
    assert (fp.solve(recording).wait.tolist(), recording.left_out) == ([0, 240, 0], 1)


@pytest.mark.parametrize(
    ("a", "b", "where", "kept"),
    [
        ("9 10 ", "10 9 1", "a<b", [1]),
        ("9 10 2", "10 9 2.0", "a>=B", [2, 3]),
        ("9 10 2", "10 9 2.0", "a=b", [3]),
        ("x y c", "X z d", "a!=b", [2, 3]),
        ("x y b", "X z c", "a=b", [3]),
        ("x y b", "X z c", "a='b'", [3]),
        ("0:01:00 0:02:00", "90 90", "a>b", [2]),
        ("20240304 20240305", "2024-03-05 2024-03-05", "a<b", [1]),
        ("20240304 20240305", "0 0", "a!=2024-03-04", [2]),
        ("20240304 20240305", "0 0", "a>2024-03-04", [2]),
        ("2024-03-04 2024-03-05", "0 0", "a=20240304", [1]),
        ("2024-03-04 2024-03-05", "0 0", "a>=20240305", [2]),
        ("2024-03-04T23:59:00 2024-03-05T00:00:00", "0 0", "a!=2024-03-04", [2]),
        ("00:00:00 09:00:00", "0 0", "a!=0:00:00", [2]),
    ],
)
def test_conditions_between_columns_and_on_dates(formatted, a, b, where, kept):
    rows = (f"{k},{k},{x},{y}\n" for k, (x, y) in enumerate(zip(a.split(" "), b.split(" "), strict=True), 1))
    assert read(formatted("arrival,service,a,b\n" + "".join(rows)), where=where).services.tolist() == kept


def test_conditions_that_cannot_be_judged():
    log = "arrival,service,day,a (ms),b (s),c\n0,1,990101,500,1,1\n1,2,990102,1500,1,x\n"
    assert read(log, where=["day!=1999-01-01", "a>b"], date_order="ymd", arrival_unit="s").services.tolist() == [2]
    for where, message in {
        "day!=1999-01-01": "row 2, column 'day' .* give date_order=",
        "a>c": "row 3, column 'c' holds 'x'",
        "a>d": "nor another of the columns 'arrival'",
    }.items():
        with pytest.raises(ValueError, match=message):
            read(log, where=where)


def test_the_start_may_be_the_arrival():
    log = (
        "id,start_time,end_time\n1,2024-03-04T09:00:00,2024-03-04T09:10:00\n2,2024-03-04T09:05:00,2024-03-04T09:15:00\n"
    )
    recording = read(log, arrival="start_time")
    assert (fp.solve(recording).wait.tolist(), recording.recorded_waits) == ([0, 300], None)


@pytest.mark.parametrize(
    ("service", "options", "expected"),
    [
        ("0.002*prompt + 0.03*output-tokens", {}, [5, 8.3]),
        ("0.5+prompt/1e+3+Output Tokens*2", {"service_scale": 2}, [403, 49]),
        ("prompt - 2*3 + 50", {"service_unit": "ms", "arrival_unit": "s"}, [0.85, 4.03]),
        ("talk+hold", {}, [7, 8]),
    ],
)
def test_a_weighted_sum_of_columns(formatted, service, options, expected):
    recording = read(formatted(TOKENS), service=service, **options)
    assert recording.services == pytest.approx(expected, rel=1e-15)
    assert recording.columns == {"arrival": "arrival", "service": service}


@pytest.mark.parametrize(
    ("service", "message"),
    [
        ("prompt + outptu", "there is no column 'outptu' for --service"),
        ("prompt*output-tokens", "must be a column, or a sum such as"),
        ("2*(prompt + output-tokens)", "must be a column, or a sum such as"),
        ("prompt/0", "there is no column 'prompt/0'"),
        ("prompt + 3", "write 1*3 for column 3, or 3.0 for a constant"),
        ("3000.0 - prompt", "row 3 makes --service negative"),
    ],
)
def test_a_sum_that_cannot_be_used(command, service, message):
    assert_refused(command(TOKENS, "--service", service), message)


def test_the_summary_shows_a_wrong_unit(command):
    log, options = "timestamp,n\n0,100\n1000,200\n2000,50\n", ("--service", "n", "--service-scale", 0.03)
    assert (
        "Time span 2,000 (33.3 minutes, if in seconds), mean gap 1,000, mean service time 3.5, load 0.0035\n"
        in command(log, *options)[1]
    )
    options += "--arrival-unit", "ms"
    assert (
        "Time span 2 s, mean gap 1 s, mean service time 3.5 s, load 1.75 on each server (3.5 in all)"
        in command(log, *options, "--servers", 2)[1]
    )
    found = json.loads(command(log, *options, "--json")[1])
    assert found["trace"] == {"span": 2, "mean_gap": 1, "mean_service": 3.5, "offered_load": 3.5, "load": 3.5}
    assert (found["measures"]["wait"]["value"], found["recorded_wait"]) == (3, None)
    alone = json.loads(command("arrival,service\n5,2\n", "--json")[1])["trace"]
    assert alone == {"span": 0, "mean_gap": None, "mean_service": 2, "offered_load": None, "load": None}
    assert repr(read("gap,service\n100,1\n3,2\n5,3\n")).endswith(
        "span=8, mean_gap=4, mean_service=2, offered_load=0.5)"
    )


def test_recorded_waits_stand_beside_the_replayed(command):
    options = "--arrival", "Entry", "--start", "Seen", "--end", "Done", "--where", "Done>=Seen"
    assert "Mean wait: 80 replayed, and 380 recorded in 'Seen'\n" in command(CLINIC, *options)[1]
    log = "arrival,start,service\n2,9,4\n0,0,5\n1,Unknown,3\n"
    assert "3.5 recorded in 'start' for 2 of the customers" in command(log)[1]
    assert json.loads(command(log, "--warmup", 1, "--json")[1])["recorded_wait"] == {"value": 7, "customers": 1}


def test_recorded_waits(formatted):
    log = formatted("date,arrival,answered,service\n2024-03-04,23:59:00,00:01:00,5\n2024-03-05,09:00:00,,5\n")
    np.testing.assert_array_equal(read(log, service="service", start="answered").recorded_waits, [120, np.nan])
    assert read(log).recorded_waits is None
    with pytest.raises(ValueError, match="written alike"):
        read(formatted("arrival,start,service\n0,2024-03-04,5\n"), start="start")


def test_a_recording_from_before_recorded_waits_still_loads():
    old = object.__new__(fp.Recording)
    vars(old).update({name: value for name, value in vars(read(TOKENS, service=2)).items() if name != "recorded_waits"})
    assert pickle.loads(pickle.dumps(old)).recorded_waits is None
