"""The tuning values of runs in EPANET and EPANET-MSX."""

# Bounds. A step's work and memory grow with the nodes and links, so a value is counted for each of those.
MOST_VALUES = 60_000_000  # of one run, which keeps it under 2 GB
STEP_OVERHEAD = 200  # added to each step
MOST_EXTRA_VALUES_A_DAY = 40_000_000  # in steps that tanks, controls and rules cut short
HEAD_START_S = 6 * 3600  # a run may take the extra values of this long at once
MOST_TRIALS, TRIALS_WHILE_UNSTABLE = 500.0, 40.0  # of one step
EXTRA_TRIALS, MOST_EXTRA_TRIALS = 10, 100  # after those: where the model would halt, and where it would go on
STEPS_STUDIED = 20  # to name what cuts steps short
MOST_TRIAL_DAYS = 7  # that `check` runs

# Hydraulics. An accuracy is EPANET's relative change of flows.
WARM_ACCURACY = 1e-4  # starting from the last design's flows, the usual 0.001 would stop too early
METER_TOLERANCE = 1e-4  # a share of a metered valve's flow
MOST_ADJUSTMENTS = 8  # solutions of one step, for metered valves to settle in
MOST_LIFT_M = 100.0  # across one: it takes more only to press water into a district that has no use for it
RULE_STEP_S = 5  # in an export: short enough for rules to act when controls would
REMEMBERED = 4096  # actions and intervals in a model's caches

# Skeletons
SKELETON_FROM_NODES = 500  # on a smaller network, none pays
SKELETON_MOST_SHARE = 0.6  # nor does one that keeps more of the nodes
SKELETON_STEP_S, SKELETON_ACCURACY = 3600, 0.003
WEAK_SHARE = 0.99  # a hydrant that usually gets less than this share of its flow is scaled down
SKELETON_TRIALS = 25.0  # valves that flip through so many go on flipping, so EPANET may fix them
TYPICAL_SPEED_M_S = 0.5  # at which minor losses and Darcy-Weisbach friction are turned into a resistance

# Water quality
QUALITY_STEP_S = 300
QUALITY_TOLERANCE = 1e-4  # mg/L or hours; EPANET's usual 0.01 smears a front
MSX_TOLERANCE_MG_L, PRECISE_MG_L = 5e-3, 1e-4  # in the simulated town, and in a reference run
FADING_MG_L = 0.002  # a zero-order reaction has to stop somewhere
SHORTEST_PIPE_M = 10.0  # a shorter pipe with a check valve is only there to hold the valve
