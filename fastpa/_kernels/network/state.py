"""The arrays that describe a network and its state, and its waiting lines.

A customer is nothing but a class here. Mean times come from Little's law, as the area under a number of customers.
`customers` follows individuals, for the measures that need each one's times.
"""

from typing import NamedTuple

from fastpa._kernels.event_list import EventList
from fastpa._kernels.jit import inline
from fastpa._util.arrays import Floats, Integers

NONE = -1
UNLIMITED = 2**62

# The columns of `Tables.stations`. A station that keeps time integrals has their row as OBSERVED, and any other NONE. A
# SATURATED one is never starved: a new customer enters whenever one leaves.
SERVERS, CAPACITY, LOSES, FIRST_SPEED, OBSERVED, SATURATED = range(6)
# Of `Tables.classes`: the priority's rank, a closed class's start, an open class's input, and whether to integrate the
# number of its customers who wait.
PRIORITY, HOME, ARRIVALS, WAIT_OBSERVED = range(4)
ROW, DIRECTION, SHAPES = range(3)  # `Tables.inputs`: where the variates are, and their place in a jet
SERVICE, UNIFORMS, FIRST_CHOICE = range(3)  # `Tables.visits`

# `State.stations`. Blocked customers are among those ON_SERVERS, and the last two list who waits to be let in here.
PRESENT, ON_SERVERS, BLOCKED, DEPARTED, FIRST_BLOCKED, LAST_BLOCKED = range(6)
# `State.classes`. A customer is LOST inside the network, and REFUSED on arrival.
INSIDE, WAITING, DONE, LOST, REFUSED = range(5)
CLASS_COLUMNS = 5
CLASS, STATION, SERVER, NEXT = range(4)  # `State.events`; an arrival's station is NONE
SIZE, LINK = 1, 2  # `State.groups`, after CLASS
# `State.registers`. PLACING is the row of `Tables.placement` that the next initial customer comes from.
PENDING, FREE_EVENT, FREE_GROUP, FREE_GROUPS, NEEDS_CARE, PLACING, PLACED, COUNTED, TIES = range(9)
REGISTERS = 9

# `State.class_jets`: when the number inside last changed, when the number waiting did, the latest exit, and two areas.
CHANGED, WAITING_CHANGED, EXITED, INSIDE_AREA, WAITING_AREA = range(5)
CLASS_JETS = 5
BUSY_AREA, BLOCKED_AREA, QUEUE_AREA = 1, 2, 3  # `State.station_jets`, after CHANGED
STATION_JETS = 4


class Tables(NamedTuple):
    """A network's fixed description."""

    stations: Integers
    classes: Integers
    inputs: Integers
    visits: Integers  # by class and station, with one more station for a class's entry
    thresholds: Floats  # for each choice of a route, the cumulative probability
    first_target: Integers  # where each choice starts in `targets`
    targets: Integers  # the stations that a choice takes the shortest of; none to leave
    speeds: Floats
    speed_places: Integers  # of each speed in a jet, or NONE
    placement: Integers  # the initial customers: a class, a station, and how many
    margin: int  # more than one event can use of the groups, of the customer records, or of the room for their times
    open_classes: int
    tie_order: int  # 1 if arrivals come first at equal times, and -1 if they come last


class State(NamedTuple):
    stations: Integers
    classes: Integers
    events: Integers  # one for each open class's next arrival, and one for each customer on a server
    event_jets: Floats
    pending: EventList
    lines: Integers  # by station and priority, the first and the last group
    groups: Integers  # customers of one class who stand next to each other in a waiting line
    speed_taken: Integers
    variates: Floats
    used: Integers  # by input, the next column of `variates`
    last: Integers  # and the last that still leaves enough for any one event
    registers: Integers
    now: Floats
    class_jets: Floats
    station_jets: Floats  # of the observed stations


@inline
def join_line(state: State, station: int, priority: int, kind: int) -> None:
    last = state.lines[station, priority, 1]
    if last != NONE and state.groups[last, CLASS] == kind:
        state.groups[last, SIZE] += 1
        return
    group = state.registers[FREE_GROUP]
    state.registers[FREE_GROUP] = state.groups[group, LINK]
    state.registers[FREE_GROUPS] -= 1
    state.groups[group, CLASS], state.groups[group, SIZE], state.groups[group, LINK] = kind, 1, NONE
    if last == NONE:
        state.lines[station, priority, 0] = group
    else:
        state.groups[last, LINK] = group
    state.lines[station, priority, 1] = group


@inline
def leave_line(state: State, station: int) -> int:
    """Take the next customer out of a station's line, which must not be empty, and return their class."""
    priority = 0
    while state.lines[station, priority, 1] == NONE:
        priority += 1
    group = state.lines[station, priority, 0]
    state.groups[group, SIZE] -= 1
    if not state.groups[group, SIZE]:
        state.lines[station, priority, 0] = state.groups[group, LINK]
        if state.groups[group, LINK] == NONE:
            state.lines[station, priority, 1] = NONE
        state.groups[group, LINK], state.registers[FREE_GROUP] = state.registers[FREE_GROUP], group
        state.registers[FREE_GROUPS] += 1
    return int(state.groups[group, CLASS])
