"""Files as people save them: the same result as a clean one, or a message that names the cause."""
# ruff: noqa: E501

import datetime as dt
import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import fastpa as fp
from fastpa._io.traces import binary, reading, text, workbook
from tests.support.cases import allow_doubts, assert_refused, traffic

pytestmark = allow_doubts
CLEAN = "arrival,service\n0,90.5\n60,30\n"  # the second customer waits 30.5 s


def read(content, code="utf-8", **options):
    return fp.read_trace(io.BytesIO(content.encode(code) if isinstance(content, str) else content), **options)


def assert_as_clean(recording):
    path = fp.solve(recording)
    assert (sorted(path.wait.tolist()), sorted(path.service.tolist())) == ([0, 30.5], [30, 90.5])


def stamped(first, second, header="arrival"):
    return f'{header},service\n"{first}",90.5\n"{second}",30\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    assert_as_clean(read("Arrival,Service,note\n0,90.5,café\n60,30,".replace("\n", end), encoding))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('Service Time , ARRIVAL_TIME,note\n30, 60,x\n\n9.05e1, 0, "a,b"\n,,\n', {}),
        ("Calls of 31 March\nExported by the desk, at noon\n\narrival,service\n0,90.5\n60,30\n\n\n", {}),
        ("Report 2024,\n,\narrival,service\n0,90.5\n  \n60,30\n", {}),
        ("arrival;service\n0;90,5\n60;30\n", {}),
        ("sep=;\narrival;service\n1.000,0;90,500\n1.060,0;30\n", {}),
        ('arrival,service\n"1,000.0",90.5\n"1,060.0",30\n', {}),
        ("arrival\tservice\n1\u00a0000\t90,5\n1\u00a0060\t30\n", {}),
        ("arrival;service\n1.000;90\n1.060;30\n".replace("90", "90,5"), {}),
        ("arrival|service|note\n0|90.5\n60|30||\n\x1a", {}),
        ('arrival,service,note\n0,90.5,"two\nlines"\n60,30,"a ""quote"""\n', {}),
        ("0,90.5\n60,30\n", {"arrival": "1", "service": "2"}),
        ("0;90,5\n60;30\n", {"arrival": "1", "service": "2"}),
        ("a,b\n0,90.5\n60,30\n", {"arrival": "1", "service": "B"}),
        ("gap,duration\n5,90.5\n60,30\n", {}),
        ("arrival (min),Service (ms)\n0,90500\n1,30000\n", {}),
        ("arrival,service\n0,181\n1,60\n", {"arrival_unit": "min", "service_scale": 0.5}),
        ("arrival,start,end\n0,0,90.5\n60,90.5,120.5\n", {}),
        ("arrival,service\n1700000000.000000001,90.5\n1700000060.000000001,30", {}),
        ("timestamp,duration\n1700000000000,90.5\n1700000060000,30", {}),
        ("arrival,service\n9:59:30,0:01:30.5\n10:00:30,0:00:30\n", {}),
        ("arrival,service\n11:59 AM,1m30.5s\n12:00 PM,PT30S\n", {}),
        ("arrival,service\n9:00,1:30.5\n9:01,0:30\n", {"service_unit": "min"}),
        ("arrival,service\n0 days 00:00:00,0 days 00:01:30.500000\n0 days 00:01:00,0 days 00:00:30\n", {}),
        ("Date,Time,Duration\n2024-03-30,23:59:30,90.5\n2024-03-31,0:00:30,30\n", {}),
        ("day,in,on,off\n990101,23:59:00,23:59:00,0:00:30.5\n990102,0:00:00,0:00:31,0:01:01\n",
         {"arrival": "in", "start": "on", "end": "off", "date_order": "ymd", "overnight": True}),
        ("arrival,service,kind\n0,90.5,Call\n5,,mail\n60,30, call\n", {"where": "kind=call"}),
        ("arrival,service,size\n0,90.5,2.0\n5,1,\n7,1,10\n60,30,2\n", {"where": ["size<9", "size == 2"]}),
        (stamped("2024-03-31 09:00", "2024-03-31 09:01") + "2024-04-01 10:00,1", {"where": "arrival<2024-04-01"}),
        (stamped("2024-03-31 09:00", "2024-03-31T09:01:00.000000000"), {}),
        (stamped("2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+0200"), {}),
        (stamped("2024-3-31 1:59:00 +01", "2024-03-31 01:00:00 UTC"), {}),
        (stamped("2024-03-31 01:59:00", "2024-03-31 03:00:00"), {"timezone": "Europe/Berlin"}),
        (stamped("2024-10-27 02:59:30", "2024-10-27 02:00:30"), {"timezone": "Europe/Berlin"}),
        (stamped("2024-10-27 02:59:30", "2024-10-27 03:00:30"), {"timezone": "Europe/Berlin", "repeated_hour": "second"}),
        (stamped("3/31/2024 11:59:30 PM", "4/1/2024 12:00:30 AM"), {}),
        (stamped("12/04/24 23:59:30", "13/04/24 0:00:30"), {}),
        (stamped("03/04/2024 23:59:30", "04/04/2024 00:00:30"), {"date_order": "dmy"}),
        (stamped("03.04.2024 23:59:30,25", "04.04.2024 00:00:30,25"), {}),
        (stamped("Mar 31, 2024 23:59:30", "Mon, 1 April 2024 00:00:30"), {}),
        (stamped("20240331T235930Z", "20240401T000030Z"), {}),
    ],
)  # fmt: skip
def test_the_same_result_as_a_clean_file(content, options, monkeypatch):
    assert_as_clean(read(content, **options))
    if "10-27 02:00" not in content:  # every row a chunk of its own
        monkeypatch.setattr(text, "CHUNK", 1)
        assert_as_clean(read(content, **options))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("arrival,service\n", "no rows"),
        ("a,b\n0,1\n", "no column for --arrival or --interarrival; name one of 'a', 'b'"),
        ("Title\narrival;size\n0;1\n1;2\n", "no column for --service, or for --start and --end; name one of 'arrival', 'size'"),
        ("arrival,arrival,service\n0,1,1\n", "several columns for --arrival"),
        ("x\n\narrival,service\n0,1\n\n1,\n", "row 6, column 'service' holds '', but it must not be empty; fill it in, or leave the row out with --where"),
        ("arrival,service\n0,-1\n", "row 2, column 'service' holds '-1', but a service time must be 0 or more"),
        ("arrival,service\n0,-0:00:01\n", "must be 0 or more"),
        ("arrival,service\n0,nan\n", "not a finite number"),
        ("arrival,service\n0,1\n1,inf\n", "row 3, column 'service'"),
        ("arrival,service\n0,1\n1e999,1\n", "row 3, column 'arrival'"),
        ("arrival,service\n0,1\nTotal,1\n", "row 3, column 'arrival' holds 'Total'"),
        ("arrival,service\n0,1\n1,2\n0,1,5\n", "row 4 has 3 cells"),
        ('arrival,service,note\n0,1,"open\n1,2,x\n', "row 2 is not valid CSV"),
        ('arrival,service,note\n0,1,"open\n1,2,x\n2,2,5"\n', "row 2 has a quoted cell that takes in whole rows"),
        ("arrival;service\n0;1.500\n", "row 2, column 'service' holds '1.500', whose mark may be decimal or a thousands separator; give the decimal mark with --decimal"),
        ('arrival,service\n0,"1,500"\n', "--decimal"),
        ("arrival;service\n0;1,5\n1;2.5\n", "row 3, column 'service' holds '2.5'"),
        ("arrival,service\n03/04/2024,1\n", "row 2, column 'arrival' holds '03/04/2024', where the day or the month may come first, and no other row decides it; give --date-order"),
        ("arrival,service\n13/04/2024,1\n04/13/2024,1\n", "row 3"),
        ("arrival,service\n2024-02-30,1\n", "not a valid date"),
        ("arrival,service\n2024-02-03 25:00,1\n", "not a valid time"),
        ("arrival,service\n2024-02-03,1\n5,1\n", "row 3"),
        ("arrival,service\n5,1\n2024-02-03,1\n", "row 3"),
        ("arrival,service\n2024-02-03 10:00Z,1\n2024-02-03 10:00,1\n", "--timezone"),
        ("arrival,service\n0,2:46\n", "--service-unit as min or h"),
        ("arrival,service\n0,2024-01-01\n", "where a duration belongs"),
        ("arrival,service\n23:59:00,1\n0:01:00,1\n", "row 3, column 'arrival' steps back by over 12 hours"),
        ("arrival,start,end\n23:59:00,23:59:00,0:01:00\n", "before its start; if it is on the next day give --overnight"),
        ("arrival,service_ms\n0,1\n", "give --arrival-unit"),
        ("arrival,service\n20240331090500,1\n", "give --arrival-unit"),
        ("arrival,service\n45382.375,90\n45382.376,30\n", "a spreadsheet's dates; give --arrival-unit"),
        ("gap,service\n-1,1\n", "an interarrival time must be 0 or more"),
        ("arrival,service\n0,1\n" * 2 + "1," + "9" * 2**18, "row 5 is longer than the limit"),
        ("arrival,service" + "," * 2**14 + "\n0,1\n", "past the limit of 16,384"),
        ("\0\1\2\3" * 9 + "a", "not text"),
    ],
    ids=lambda each: each[:30],
)  # fmt: skip
def test_what_is_ambiguous_or_broken(run, tmp_path, content, message):
    (tmp_path / "trace.csv").write_text(content)
    assert_refused(run("replay", tmp_path / "trace.csv"), message)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (stamped("2024-03-31 02:30", "2024-03-31 04:00"), {"timezone": "Europe/Berlin"}, "row 2.*skip"),
        (stamped("2024-10-27 02:30", "2024-10-27 04:00"), {"timezone": "Europe/Berlin"}, "row 2.*repeated_hour="),
        (CLEAN, {"timezone": "Mars"}, "timezone= must be a name such as"),
        (CLEAN, {"service_unit": "weeks"}, "service_unit= must be one of"),
        (CLEAN, {"where": "service>1000"}, "leaves none of the 2 rows"),
        (CLEAN, {"where": "service"}, "COLUMN=VALUE"),
        (CLEAN, {"arrival": "service", "service": "service"}, "both name"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "damaged"),
        (b"PAR1 no more", {}, "damaged"),
    ],
    ids=range(9),
)
def test_bad_options_and_damaged_files(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_what_was_assumed_is_said():
    with pytest.warns(fp.ReliabilityWarning, match="as milliseconds since 1970, and service times as seconds"):
        read("arrival,service\n1700000000000,90.5\n")
    with pytest.warns(fp.ReliabilityWarning, match="read as Windows-1252"):
        assert read("arrival,Durée\n0,1\n", "cp1252", service="durée").columns["service"] == "Durée"
    assert len(read("arrival,время\n0,1\n", "cp1251", service="время", encoding="cp1251")) == 1


def saved(save, *arguments):
    stream = io.BytesIO()
    save(stream, *arguments)
    return stream.getvalue()


def test_binary_formats():
    stamps, spans = np.array(["2024-03-31T09:00", "2024-03-31T09:01"], "M8[m]"), np.array([90_500, 30_000], "m8[ms]")
    matrix = np.array([[0, 90.5], [60, 30]])
    for array in (
        matrix,
        np.asfortranarray(matrix).astype(">f4"),
        np.rec.fromarrays([stamps, spans], names="time,duration"),
    ):
        assert_as_clean(read(saved(np.save, array)))
    zoned = pa.array(stamps.astype("M8[s]"), pa.timestamp("s", "Asia/Tokyo"))
    for columns in [zoned, spans], [pa.array([0, 60], pa.uint8()), pa.array(["90.5", "30"]).dictionary_encode()]:
        assert_as_clean(
            read(
                saved(
                    lambda to, table: pyarrow.parquet.write_table(table, to), pa.table(columns, ["arrival", "service"])
                )
            )
        )
    assert_as_clean(read(gzip.compress(CLEAN.encode("utf-16"))))
    holed = pa.table([[0.0, None], [1.0, None]], ["arrival", "service"])
    with pytest.raises(ValueError, match="row 2, column 'arrival'"):
        read(saved(lambda to: pyarrow.parquet.write_table(holed, to)))
    with pytest.raises(ValueError, match="holds object"):
        read(saved(np.save, matrix.astype(object)))


def test_a_workbook():
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the data"])
    rows = [
        ["Calls"],
        [],
        ["Date", "Time", "Duration"],
        [dt.datetime(2024, 3, 31), dt.time(9), dt.timedelta(seconds=90.5)],
    ]
    for row in [*rows, [], [dt.datetime(2024, 3, 31), dt.time(9, 1), dt.time(0, 0, 30)]]:
        (book["calls"] if "calls" in book else book.create_sheet("calls")).append(row)
    assert_as_clean(read(saved(book.save)))
    book.copy_worksheet(book["calls"])
    with pytest.raises(ValueError, match="say with sheet= which"):
        read(saved(book.save))
    assert_as_clean(read(saved(book.save), sheet="Calls"))
    with pytest.raises(ValueError, match="not an xlsx workbook"):
        read(saved(lambda to: zipfile.ZipFile(to, "w").writestr("trace.csv", CLEAN)))


def test_standard_input():
    command = [sys.executable, "-m", "fastpa", "replay", "-", "--json"]
    found = subprocess.run(command, input=gzip.compress(CLEAN.encode()), capture_output=True, check=True)
    assert json.loads(found.stdout)["measures"]["wait"]["value"] == 15.25


def test_a_file_larger_than_memory_becomes_a_memory_map(tmp_path, monkeypatch):
    arrivals, services = traffic(50_000)
    np.savetxt(tmp_path / "big.csv", np.c_[arrivals, services], "%.17g", ",", header="arrival,service", comments="")
    np.save(tmp_path / "big.npy", np.c_[arrivals, services])
    for module, name in (reading, "IN_MEMORY"), (text, "CHUNK"), (binary, "ROWS"), (workbook, "ROWS"):
        monkeypatch.setattr(module, name, 2**14)
    expected = fp.replay(arrivals, services, measures=fp.Quantile("wait", 0.9)).to_dict()
    for name in "big.csv", "big.npy":
        assert isinstance(fp.read_trace(tmp_path / name).arrivals, np.memmap)
        assert fp.replay(tmp_path / name, measures=fp.Quantile("wait", 0.9)).to_dict() == expected


@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "parquet", "xlsx"])
def test_output_has_each_row_with_its_results(run, tmp_path, suffix):
    pandas, source, target = pytest.importorskip("pandas"), tmp_path / "in.csv", tmp_path / f"out.{suffix}"
    if suffix == "xlsx":
        pytest.importorskip("openpyxl")
    source.write_text("arrival,service,=note\n60,30,=1+1\n\n5,1,skip\n0,90.5,@x\n")
    status, out, _ = run("replay", source, "--where", "3!=skip", "--output", target)
    assert (status, "left out 1 rows" in out) == (0, True)
    readers = {"xlsx": pandas.read_excel, "parquet": pandas.read_parquet, "csv": pandas.read_csv}
    table, guard = readers.get(suffix, pandas.read_table)(target), "'" * ("sv" in suffix)
    assert table[["row", "wait", "V", "d_wait_d_service", "d_wait_d_arrival"]].to_numpy().tolist() == [
        [2, 30.5, 1, 0, -0.5],
        [5, 0, 0, 0.5, 0.5],
    ]
    assert table[f"{guard}=note"].tolist() == [f"{guard}=1+1", f"{guard}@x"]


def test_output_never_replaces_the_input_or_leaves_half_a_file(run, tmp_path):
    source, link, target = (tmp_path / name for name in ("in.csv", "link.csv", "out.csv"))
    source.write_text(CLEAN + "1,-1\n")
    link.symlink_to(source)
    target.write_text("kept")
    for name in source, link:
        assert_refused(run("replay", source, "--output", name), "would replace the input")
    assert_refused(run("replay", source, "--output", target), "row 4")
    assert_refused(run("replay", source, "--output", tmp_path / "out.doc"), "must end in")
    assert_refused(run("replay", source, "--servers", 2**24 + 1), "past the limit")
    assert (target.read_text(), len(list(tmp_path.iterdir()))) == ("kept", 3)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("ann,call,0,90.5,ok\nbob,call,60,30,ok\n", (3, 4)),
        ('ann,call,"Mar 31, 2024 09:05",90.5,ok\nbob,call,"Mar 31, 2024 09:06",30,ok\n', (3, 4)),
        ("GET,/a,web,5,90.5,4\nGET,/b,web,65,30,4\n", (4, 5)),
        ("who,kind,t1,t2,state\nann,call,0,90.5,ok\nbob,call,60,30,ok\n", (3, 4)),
    ],
)
def test_columns_by_number_lose_no_row(content, columns):
    assert_as_clean(read(content, arrival=columns[0], service=columns[1]))


@pytest.mark.parametrize(
    ("rows", "where"),
    [
        (("2024-03-31 00:00:00", "2024-03-30 00:00:00"), "x=2024-03-31"),
        (("31.03.2024", "30.03.2024"), "x=2024-03-31"),
        (("", "30.03.2024"), "x!=2024-03-30"),
        (('"1,000"', "1"), "x=1000"),
        (("1", '"1,000"'), "x=1"),
        (('"1,000,000"', "none"), "x=1000000"),
    ],
)
def test_equality_is_of_values(rows, where):
    assert_as_clean(read("arrival,service,x\n0,90.5,{0}\n30,7,{1}\n60,30,{0}\n".format(*rows), where=where))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("0,NA\n60,30\n", {"arrival": 1, "service": 2}, "row 1, column '2' holds 'NA'"),
        ("Call date,time,service\n2024-03-30,9:00:00,5\n2024-03-31,9:30:00,5\n", {}, "'Call date' has several dates"),
        ("date,time,service\n2024-03-30,0900,5\n2024-03-31,0900,5\n", {}, "'date' has several dates"),
        ("time,service\n22:00:00,5\n21:59:00,5\n23:59:00,5\n00:01:00,5\n", {}, "row 5, column 'time' steps back"),
        ("arrival,service\n0,P1M\n", {}, "counts months"),
        ("arrival,minutes\n0,1\n", {"service": "minutes"}, "'minutes' has a unit"),
    ],
)
def test_times_that_would_be_misread(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_clock_that_may_have_wrapped_is_reported():
    with pytest.warns(fp.ReliabilityWarning, match="step back in row 3"):
        read("time,service\n59:58.5,1\n00:01.2,1\n")
