"""Time fastpa and a plain loop in turns, and print the ratios as a table."""

import math
import time

import pytest

ROUNDS = 31
_ratios, _figures = {}, {}


@pytest.fixture
def race(benchmark):
    """Alternate the two calls, so that both meet the same machine, and compare their best times."""

    def run(job, workers, target, customers, ours, plain, agree, rounds=ROUNDS):
        agree(ours(), plain())
        plain_times = []

        def time_plain():
            start = time.perf_counter()
            kept = plain()  # as pytest-benchmark does, leave freeing the result out
            plain_times.append(time.perf_counter() - start)
            del kept

        benchmark.pedantic(ours, setup=time_plain, rounds=rounds)
        if benchmark.stats is not None:
            row = {
                "plain": min(plain_times) / customers * 1e9,
                "fastpa": benchmark.stats["min"] / customers * 1e9,
                "target": target,
            }
            benchmark.extra_info.update(row)
            _ratios.setdefault(job, {})[workers] = row

    return run


@pytest.fixture
def record():
    return _figures.__setitem__


def _cell(row):
    ratio = row["plain"] / row["fastpa"]
    verdict = "" if row["target"] is None else f" (target {row['target']}{', missed' * (ratio < row['target'])})"
    return f"{row['fastpa']:.2f} ns, **{math.floor(10 * ratio) / 10}x**{verdict}"


def pytest_terminal_summary(terminalreporter):
    write = terminalreporter.write_line
    if _ratios:
        write("\n| job | plain loop | one worker | two workers |\n|---|---|---|---|")
    for job, rows in _ratios.items():
        plain = min(row["plain"] for row in rows.values())
        write(f"| {job} | {plain:.1f} ns | {' | '.join(_cell(row | {'plain': plain}) for row in rows.values())} |")
    if _figures:
        write("\n| figure | measured |\n|---|---|")
    for name, text in _figures.items():
        write(f"| {name} | {text} |")
