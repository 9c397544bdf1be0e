"""The arrays that describe a network and its state, and the containers made of them.

A *jet* is a time followed by its derivatives, padded to a whole number of vectors. Customers carry nothing
but their class: times in the system come from the area under their number.
"""

from typing import NamedTuple

from fastpa._kernels.jit import inline
from fastpa._kernels.simd import load, multiply_add, store
from fastpa._util.arrays import Floats, Integers

LANES = 4
NONE = -1
UNLIMITED = 2**62

SERVERS, CAPACITY, LOSES, FIRST_SPEED, WATCHED = range(5)  # `Tables.stations`
LEVEL, HOME, ARRIVALS = range(3)  # `Tables.classes`: priority, a closed class's start, an open class's input
ROW, DIRECTION, SHAPES = range(3)  # `Tables.inputs`: where the variates are, and their place in a jet
SERVICE, UNIFORMS, FIRST_CHOICE = range(3)  # `Tables.visits`

PRESENT, SERVING, STUCK, FIRST_BLOCKED, LAST_BLOCKED = range(5)  # `State.stations`; the stuck count as serving
INSIDE, DONE, LOST, REFUSED = range(4)  # `State.classes`
CLASS, STATION, SERVER, NEXT = range(4)  # `State.events`; an arrival's station is NONE
SIZE, LINK = 1, 2  # `State.runs`, after CLASS
HEAP_SIZE, FREE_EVENT, FREE_RUN, FREE_RUNS, RUNNING_LOW, PLACED, COUNTED, TIES = range(8)  # `State.registers`
CHANGED, AREA, EXITED = range(3)  # `State.class_jets`
BUSY, BLOCKED, WAITING = 1, 2, 3  # `State.station_jets`, after CHANGED


class Tables(NamedTuple):
    stations: Integers
    classes: Integers
    inputs: Integers
    visits: Integers  # by class and station, and in one more place for a class's entry
    thresholds: Floats  # for each choice of a route, its probability and those before it
    first_target: Integers  # where each choice starts in `targets`
    targets: Integers  # the stations that a choice takes the shortest of; none to leave
    speeds: Floats
    speed_direction: int  # the place of the first speed in a jet
    placement: Integers  # a class, a station, and how many customers there are up to that row
    margin: int  # more variates of one input, and more runs, than one event can use
    arrivals_first: bool  # at equal times


class State(NamedTuple):
    stations: Integers
    classes: Integers
    events: Integers  # one for each open class, and one for each customer on a server
    event_jets: Floats
    heap: Integers
    heap_times: Floats
    lines: Integers  # by station and priority, the first and the last run
    runs: Integers  # customers of one class who stand next to each other in a line
    speed_taken: Integers
    variates: Floats
    used: Integers
    registers: Integers
    now: Floats
    class_jets: Floats
    station_jets: Floats


@inline
def copy_jet(to: Floats, at: int, source: Floats, start: int, width: int) -> None:
    """Both places count in jets."""
    for k in range(0, width, LANES):
        store(to, at * width + k, load(source, start * width + k, LANES))


@inline
def integrate(jets: Floats, since: int, total: int, level: int, now: Floats) -> None:
    """Add `level` times the time from one jet until now to another."""
    for k in range(0, now.size, LANES):
        passed = load(now, k, LANES) - load(jets, since * now.size + k, LANES)
        store(jets, total * now.size + k, multiply_add(passed, float(level), load(jets, total * now.size + k, LANES)))


@inline
def _earlier(tables: Tables, state: State, time: float, event: int, place: int) -> bool:
    if time != state.heap_times[place]:
        return bool(time < state.heap_times[place])
    return bool(event < state.heap[place]) == tables.arrivals_first  # arrivals have the lowest numbers


@inline
def _settle(tables: Tables, state: State, time: float, event: int, place: int) -> None:
    """Put an event into the heap, at an empty place or above it."""
    while place and _earlier(tables, state, time, event, (place - 1) >> 1):
        parent = (place - 1) >> 1
        state.heap[place], state.heap_times[place], place = state.heap[parent], state.heap_times[parent], parent
    state.heap[place], state.heap_times[place] = event, time


@inline
def push_event(tables: Tables, state: State, event: int) -> None:
    state.registers[HEAP_SIZE] += 1
    _settle(tables, state, state.event_jets[event, 0], event, state.registers[HEAP_SIZE] - 1)


@inline
def pop_event(tables: Tables, state: State) -> int:
    first, size, place = state.heap[0], state.registers[HEAP_SIZE] - 1, 0
    state.registers[HEAP_SIZE] = size
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += _earlier(tables, state, state.heap_times[child + 1], state.heap[child + 1], child)
        state.heap[place], state.heap_times[place], place = state.heap[child], state.heap_times[child], child
    _settle(tables, state, state.heap_times[size], state.heap[size], place)
    return int(first)


@inline
def join_line(state: State, station: int, level: int, kind: int) -> None:
    last = state.lines[station, level, 1]
    if last != NONE and state.runs[last, CLASS] == kind:
        state.runs[last, SIZE] += 1
        return
    run = state.registers[FREE_RUN]
    state.registers[FREE_RUN] = state.runs[run, LINK]
    state.registers[FREE_RUNS] -= 1
    state.runs[run, CLASS], state.runs[run, SIZE], state.runs[run, LINK] = kind, 1, NONE
    if last == NONE:
        state.lines[station, level, 0] = run
    else:
        state.runs[last, LINK] = run
    state.lines[station, level, 1] = run


@inline
def leave_line(state: State, station: int) -> int:
    """The class of the next in line. There must be one."""
    level = 0
    while state.lines[station, level, 1] == NONE:
        level += 1
    run = state.lines[station, level, 0]
    state.runs[run, SIZE] -= 1
    if not state.runs[run, SIZE]:
        state.lines[station, level, 0] = state.runs[run, LINK]
        if state.runs[run, LINK] == NONE:
            state.lines[station, level, 1] = NONE
        state.runs[run, LINK], state.registers[FREE_RUN] = state.registers[FREE_RUN], run
        state.registers[FREE_RUNS] += 1
    return int(state.runs[run, CLASS])
