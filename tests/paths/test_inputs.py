import datetime as dt
import decimal
import math
from unittest import mock

import numpy as np
import pytest

import fastpa as fp
from fastpa._paths import solve
from tests.support.cases import allow_doubts, cut, traffic

pytestmark = allow_doubts
ARRIVALS, SERVICES, WAITS = [0, 1, 2, 9], [3, 2, 1, 1], [0, 2, 3, 0]
NINE = dt.datetime(2024, 3, 31, 9)


def assert_waits(arrivals, services, waits):
    assert fp.solve(arrivals, services).wait.tolist() == waits
    assert fp.replay(arrivals, services)["wait"].value == pytest.approx(np.mean(waits), rel=1e-14)


def unaligned(values):
    return np.frombuffer(b"\0" + np.array(values, float).tobytes(), offset=1)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        unaligned,
        np.ma.array,
        *(
            lambda x, kind=kind: np.array(x, kind)
            for kind in ("i1", "u1", "i4", "u8", "f2", "f4", ">f8", ">i4", object)
        ),
        lambda x: np.repeat(np.array(x, float), 2)[::2],
        lambda x: np.array(x[::-1], float)[::-1],
        lambda x: np.frombuffer(np.array(x, float).tobytes()),
        lambda x: [decimal.Decimal(each) for each in x],
        lambda x: np.array(x, "timedelta64[s]"),
        lambda x: [dt.timedelta(seconds=each) for each in x],
    ],
)
def test_containers_and_types(convert):
    assert_waits(convert(ARRIVALS), convert(SERVICES), WAITS)
    assert_waits(convert(ARRIVALS[::-1]), convert(SERVICES[::-1]), WAITS[::-1])


@pytest.mark.parametrize("unit", ["m", "s", "ms", "ns"])
@pytest.mark.parametrize(
    "services", [np.array([90, 30], "timedelta64[s]"), np.array([90_000, 30_000], "timedelta64[ms]"), [90, 30.0]]
)
def test_timestamps_give_seconds(unit, services):
    arrivals = np.array([NINE, NINE + dt.timedelta(minutes=1)], f"datetime64[{unit}]")
    assert_waits(arrivals, services, [0, 30])
    path = fp.solve(arrivals[::-1], services[::-1])
    assert (path.origin, path.finish.tolist(), path.interarrival.tolist()) == (np.datetime64(NINE), [120, 90], [60, 0])
    result = fp.replay(arrivals, services, measures=[fp.Moment("wait", 2), "queue_length"])
    assert result[fp.Moment("wait", 2)].value == pytest.approx(450)
    assert result.gradient(fp.Moment("wait", 2), "service.shift").value == pytest.approx(30)
    assert result.gradient("wait", "service.scale").value == pytest.approx(45)
    assert result["queue_length"].value == pytest.approx(30 / 120)


def test_python_times():
    assert_waits([NINE, NINE + dt.timedelta(minutes=1)], [90, 30], [0, 30])
    assert_waits([dt.time(9), dt.time(9, 1)], [90, 30], [0, 30])
    ahead = dt.timezone(dt.timedelta(hours=2))
    assert_waits([NINE.replace(tzinfo=dt.UTC), NINE.replace(hour=11, minute=1, tzinfo=ahead)], [90, 30], [0, 30])


def test_large_clocks_keep_their_digits_and_ties():
    ticks = 1_700_000_000_000_000_001 + np.array([0, 1, 4])
    assert_waits(ticks, [2, 2, 1], [0, 1, 0])
    path = fp.solve(ticks.astype("datetime64[ns]"), np.array([2, 2, 1], "timedelta64[ns]"))
    assert (path.wait.tolist(), path.tie_count, path.V.tolist()) == ([0, 1e-9, 0], 1, [0, 2, 1])


def test_pandas():
    pd = pytest.importorskip("pandas")
    assert_waits(pd.Series(ARRIVALS, index=[7, 3, 5, 1]), pd.Series(SERVICES, dtype="Int64"), WAITS)
    # The clocks go forward between these two, which are a minute apart.
    local = pd.Series(pd.to_datetime(["2024-03-31 01:59", "2024-03-31 03:00"])).dt.tz_localize("Europe/Paris")
    for arrivals in local, pd.DatetimeIndex(local), list(local), local.dt.tz_convert(None):
        assert_waits(arrivals, pd.to_timedelta([90, 30], unit="s"), [0, 30])
    for holed in pd.Series([1, None], dtype="Int64"), pd.Series([1, pd.NA]), pd.Series([pd.Timedelta(1), pd.NaT]):
        with pytest.raises(ValueError, match=r"services\[1\]"):
            fp.solve([0, 1], holed)


def test_polars():
    pl = pytest.importorskip("polars")
    assert_waits(pl.Series(ARRIVALS), pl.Series(SERVICES, dtype=pl.Float32), WAITS)
    stamps = pl.Series([NINE, NINE + dt.timedelta(minutes=1)])
    for arrivals in stamps, stamps.dt.replace_time_zone("Asia/Tokyo"):
        assert_waits(arrivals, pl.Series([dt.timedelta(seconds=90)] * 2), [0, 30])
    with pytest.raises(ValueError, match=r"services\[1\]"):
        fp.solve([0, 1], pl.Series([1, None]))


@pytest.mark.parametrize("call", [fp.solve, fp.replay])
@pytest.mark.parametrize("servers", [1, 2, 3, 9, math.inf])
@pytest.mark.parametrize("bad", [math.nan, -math.nan, math.inf, -math.inf, -1e-300])
@pytest.mark.parametrize("name", ["arrivals", "interarrivals", "services"])
def test_a_bad_value_is_found_wherever_it_stands(call, servers, bad, name):
    if name == "arrivals" and math.isfinite(bad):
        bad = math.nan  # negative times are fine
    times, services = traffic(12_000, 0.9, servers)
    for index in [0, 1, 2, 5, 87, 88, 89, 200, 351, 352, 374, 375, 399, 400, 4000, 11_998, 11_999]:
        inputs = {"interarrivals": np.diff(times, prepend=0)} if name == "interarrivals" else {"arrivals": times.copy()}
        inputs["services"] = services.copy()
        inputs[name][index] = bad
        with cut(400, 8), pytest.raises(ValueError, match=rf"^{name}\[{index}\] is {bad}"):
            call(**inputs, servers=servers, workers=1 + index % 2)


@pytest.mark.parametrize("servers", [1, 2, 3, 9, math.inf])
def test_one_swap_is_sorted_wherever_it_stands(servers):
    arrivals, services = traffic(1000, 0.9, servers)
    expected = fp.solve(arrivals, services, servers=servers).finish
    for index in [0, 1, 86, 87, 88, 350, 351, 352, 398, 399, 400, 998]:
        order = np.arange(1000)
        order[[index, index + 1]] = index + 1, index
        with cut(400, 1):
            path = fp.solve(arrivals[order], services[order], servers=servers)
        np.testing.assert_allclose(path.finish, expected[order], rtol=1e-13)
        assert path.order.tolist() == order.tolist()


@pytest.mark.parametrize("call", [fp.solve, fp.replay])
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"services": np.ma.array([1, 2], mask=[0, 1])}, ValueError, r"services\[1\] is masked"),
        ({"services": [1, None]}, ValueError, r"services\[1\] is None"),
        ({"services": np.array([1, "NaT"], "timedelta64[s]")}, ValueError, r"services\[1\] is NaT"),
        ({"services": np.array([1, -1], "timedelta64[s]")}, ValueError, r"services\[1\] is -1 seconds"),
        ({"arrivals": np.array(["2024", "NaT"], "datetime64[s]")}, ValueError, r"arrivals\[1\] is NaT"),
        (
            {"arrivals": [NINE, NINE.replace(tzinfo=dt.UTC)]},
            TypeError,
            r"arrivals\[1\] is a timestamp with a time zone",
        ),
        ({"arrivals": [-(2**62), 2**62]}, ValueError, "too wide"),
        ({"services": np.array([1, 2], "timedelta64[M]")}, ValueError, "no fixed length"),
        ({"services": [NINE, NINE]}, TypeError, "services must hold durations"),
        ({"services": [1, "2"]}, TypeError, r"services\[1\] is '2'"),
        ({"services": [1, True]}, TypeError, r"services\[1\] is True"),
        ({"services": np.array([1, 2j])}, TypeError, "services must hold real numbers"),
        ({"services": [[1, 2]]}, ValueError, "services must be a one-dimensional"),
        ({"services": 1.0}, ValueError, "services must be a one-dimensional"),
        ({"services": [1]}, ValueError, "arrivals has 2 entries and services has 1"),
        ({"services": [1e308, 1e308]}, ValueError, "overflow"),
        ({"services": None}, TypeError, "services is missing"),
        ({"arrivals": None}, TypeError, "either arrivals or interarrivals"),
        ({"interarrivals": [1, 1]}, TypeError, "either arrivals or interarrivals"),
        ({"servers": 0}, ValueError, "servers must be"),
        ({"servers": 1.5}, ValueError, "servers must be"),
        ({"servers": True}, TypeError, "servers must be"),
        ({"servers": None}, TypeError, "math.inf"),
        ({"ties": "both"}, ValueError, "ties must be"),
        ({"workers": 0}, ValueError, "workers must be"),
    ],
)
def test_bad_input_names_its_cause(call, change, error, message):
    with pytest.raises(error, match=message):
        call(**{"arrivals": [0, 1], "services": [1, 2]} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "start"}, "measure must be"),
        ({"weights": [1]}, "weights has 1 entries for 2"),
        ({"weights": [1, math.nan]}, r"weights\[1\] is nan"),
    ],
)
def test_bad_gradient_requests(options, message):
    with pytest.raises(ValueError, match=message):
        fp.solve([0, 1], [2, 2]).gradient(**options)


def test_a_path_outlives_changes_to_its_inputs():
    arrivals, services = np.array(ARRIVALS, float), np.array(SERVICES, float)
    path = fp.solve(arrivals, services)
    arrivals[:] = services[:] = 0
    assert path.finish.tolist() == [3, 5, 6, 10]


@pytest.mark.parametrize("kind", [float, int])
@pytest.mark.parametrize(
    "change",
    [
        lambda a, s: s.__imul__(2),
        lambda a, s: a.__iadd__(1),
        lambda a, s: s.sort(),
        lambda a, s: s.__setitem__(-1, 77),
        lambda a, s: a.__setitem__(5000, 0),
    ],
)
def test_a_path_too_long_to_copy_notices_changes(kind, change):
    arrivals, services = (column.astype(kind) for column in traffic(2**16 + 3, grid=1))
    expected = fp.solve(arrivals, services)
    with mock.patch.object(solve, "LARGEST_COPIED", 10):
        read_early, read_late = fp.solve(arrivals, services), fp.solve(arrivals, services)
    np.testing.assert_array_equal(read_early.service, services)
    change(arrivals, services)
    np.testing.assert_array_equal(read_early.finish, expected.finish)
    np.testing.assert_array_equal(read_late.V, expected.V)
    with pytest.raises(ValueError, match="changed after solve"):
        read_late.finish  # noqa: B018


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        ([dt.datetime(9999, 12, 31), np.datetime64("2024-01-01", "ns")], "one unit"),
        ([2**60 + 1, 0.5], "loses digits"),
        ([np.timedelta64(1, "Y"), np.timedelta64(1, "s")], "one unit"),
    ],
)
def test_a_mixed_list_is_never_squeezed_into_one_type(arrivals, message):
    with pytest.raises(ValueError, match=message):
        fp.solve(arrivals, [1, 1])
