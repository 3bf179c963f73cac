from enum import IntEnum

class State(IntEnum):
    RUNNING = 0
    STATIONARY = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    STALLED = 4
