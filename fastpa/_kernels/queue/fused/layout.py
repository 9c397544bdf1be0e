"""The arrays that the parts of the fused kernel share. The last axis of each array in `Lanes` is the lane.

Each of the `LANES` lanes runs its own blocks of customers, one customer in each *step*. A *tile* is the steps whose
inputs are drawn together: few enough to stay in the fastest cache. The terms are otherwise those of `queue.block`.
"""

from typing import NamedTuple

from fastpa._kernels.queue.block import COLUMNS
from fastpa._util.arrays import Floats, Integers, Words

# How an input's uniform numbers become its variates.
EXPONENTIAL, CONSTANT, UNIFORM, ATOMS, TABULATED = range(5)

# The rows of `Lanes.tiles`. The rows of the gaps and of the service times are also the numbers of those inputs.
GAPS, SERVICES, SLACKS, CHOSEN, ONES = range(5)
BEFORE_GAP, BEFORE_SERVICE, NEAR_GAPS, NEAR_SQUARES = range(5, 9)  # V before each input, and the two controls with N
CELLS, OFFSETS, FOURTHS, UNIFORMS = range(9, 13)  # the places of `inverse_cdf`, and the first input's uniform numbers
SHAPES = UNIFORMS + 2  # the first of the variates' derivatives in their shapes: the gaps', then the service times'

# The fields of a server. A tag holds the server's number, and above it the step at which its local busy period began.
FREE, WORK, TAG, KEY, PUSHED = range(5)
NUMBER_BITS = 9
MOST_SERVERS = 2**NUMBER_BITS
# A saved server has its FREE, its WORK, the steps since its local busy period began, and its pushed derivatives.
AGE, SAVED_PUSHED = 2, 3

# A row of sums has the columns of `queue.block` and the number of customers. Then come the controls of the values. A
# and S are a gap and a service time less their means, and a square is less its mean too. V is the backlog, W the time
# until the first server is free, and N how near W is to zero, each as it stands before that input is drawn.
CUSTOMERS = COLUMNS
A, S, A_SQUARED, S_SQUARED, V_A, V_S, W_A, W_S, N_A, N_A_SQUARED = range(CUSTOMERS + 1, CUSTOMERS + 11)
V_CHANGE, V_SQUARED_CHANGE = N_A_SQUARED + 1, N_A_SQUARED + 2
BACKLOG, LAST_SLACK, FIRST_DIRECTION = range(V_SQUARED_CHANGE + 1, V_SQUARED_CHANGE + 4)  # the first two are no sums
# Each pushed direction has the waits' derivatives and the input's, and then its own controls. X is the input's
# derivative less its mean, and D is the backlog's derivative.
WAIT_SLOPE, INPUT_SLOPE, X, X_INPUT, V_X, D_A, D_S, D_N_A, D_N_A_SQUARED, D_CHANGE, V_D_CHANGE = range(11)
BACKLOG_SLOPE, PER_DIRECTION = V_D_CHANGE + 1, V_D_CHANGE + 2
# A run without controls reports only these first columns, and then the two before X of each direction.
PLAIN_COLUMNS = CUSTOMERS + 1


class Source(NamedTuple):
    """One input: `shift + scale * Z`, but at least `lowest`. Only the control variates read the last three fields."""

    kind: int
    scale: float
    shift: float
    lowest: float
    table: Floats  # the atoms in rising order, or the tables of `inverse_cdf` for Z and for each of `shapes`
    shapes: int
    mean: float
    cap: float  # on a variate less the mean, before it is squared
    mean_square: float


# The columns of `Queue.directions`: the input that moves, the row of the tiles with its derivative, and that
# derivative's mean and its covariance with the input.
MOVED, ROW, MEAN, COVARIANCE = range(4)


class Queue(NamedTuple):
    """What all the lanes run."""

    key: Words
    sources: tuple[Source, Source]
    directions: Floats  # those that take a further pass
    threshold: float
    occupation: float  # 1, or 0 for unlimited servers, which run as one server that nobody occupies
    scans: bool  # whether the servers are scanned for the first to be free, or else kept in that order
    is_controlled: bool
    can_tie: bool  # or else ties are coincidences of rounding, and go uncounted


class Lanes(NamedTuple):
    """One thread's scratch arrays, which also hold all that a kernel needs to go on after a pause."""

    generators: Words  # (inputs, 4 words * generators * LANES)
    tiles: Floats  # (rows, steps * LANES)
    servers: Floats  # (servers, PUSHED + directions, LANES)
    sums: Floats  # (columns, LANES), of the block under way; SPAN holds the bits of integers
    cursors: Integers  # as in `schedule`
