"""The tuning values of `check` and `init`."""

# Findings
DAYS, STEP_S = 2, 900  # of normal operation, and of water quality over it
STILL_M3S = 1e-6  # a sensor with less flow sees little
EMPTY_M = 0.01  # a tank this near its floor is empty
MOST_LIKELY_MG_L = 10  # more chlorine than this suggests other units

# How many are proposed: for each square root of the junctions, at least, and at most
SENSORS, HYDRANTS, VALVES, BOOSTERS = (0.5, 3, 20), (2.5, 4, 120), (2, 4, 100), (0.2, 1, 6)
MOST_PUMPS = 30

# Where they go
EVENT_COUNT, WARM_UP_DAYS, HORIZON_H = 240, 2, 24  # of the events that place the sensors
START_EVERY_H = 6  # each start needs hydraulics of its own, which is most of the cost
FLUSHING_PRESSURE_M, FLOWING_M3S = 20.0, 1e-5  # the least for a hydrant, and for a valve
TANK_PIPE_WEIGHT = 10  # a tank's pipe counts as this many times its flow

# Proposed settings
SLOW_DECAY_PER_DAY = 0.1  # some decay, so that the daemon has a rate to correct
HEADROOM_BAR = 0.5  # the upper limit is this far above the highest normal pressure
LOW_PRESSURE_ROOM = 0.7  # the lower limit is at most this share of the lowest
LEAST_USEFUL_M = 2.0  # a model with less than this is at fault, and no limit is lowered to suit it
NODES_A_SECOND, LEAST_PLAN_S, MOST_PLAN_S = 70, 1.5, 90  # the time for a first plan
CITY_SEARCH_S, VERIFIED_NODES_A_SECOND = 15, 1300  # the same on a skeleton: to search, and to verify
