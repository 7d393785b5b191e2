"""Source location's tuning values. Those of the likelihood were chosen on Net3."""

# Windows
STEP_S = 300
DROP_SIGMAS, CLEAR_SIGMAS = 3.0, 6.0  # a deficit that is a drop, and one that noise cannot account for
LEAST_SIGMA_MG_L = 0.005  # of a reading
LEAST_SIGMA_SHARE = 0.7  # a low residual's sigma is cut, to no less than this share, so that it can drop
BASELINE_ERROR = 0.04  # of the expected residual: the part of the error that averaging does not remove
RELATED_DROP_S = 3600  # a drop that ended longer than this before the first alarm has another cause
MOST_RUNS = 7  # drops and pauses kept for one sensor
DROP_SAMPLE = 3  # readings averaged in a drop; more would hide whether chlorine stayed at zero
GROWTH, FAST_GROWTH = 2.5, 6  # of a window over the one before, in the first and last runs and in the others

# The prior
LEAD_S = 12 * 3600  # searched before the first drop, whatever the look-back
CELL_SHARE = 0.07  # a start cell's width, as a share of its distance from the first drop
DURATIONS_H = (0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 11, 16, 24, 48)
STRENGTH_SCALE = 1.2  # of the strength's natural logarithm
UNLISTED_SHARE = 0.3  # spread over all nodes whatever the config says

# The demand ensemble
MOST_MEMBERS = 7
WORK = 6e8  # node-steps of transport that one location may spend on them
BUILD_COST = 30  # a member's hydraulics and operator, in adjoint passes
BATCH_VALUES = 60_000_000  # of one adjoint pass's output
TOTAL_ERROR = 0.8  # the standard deviation of the total demand, as a share of `demand_error`
LEAST_FACTOR = 0.05  # the least factor on a demand
FAINTEST_MG_L = 0.02  # a node whose strongest injection does less at every drop is no candidate

# The likelihood
GAIN_ERROR = 0.3  # of a predicted or observed deficit: dilution is known no better
TAIL_SCALE = 5.0  # the misfit at which the likelihood has fallen to a sixteenth
SEEN_SHARE = 0.25  # of the deepest drop: an injection that does less has not caused it
UNCAUSED = 1e-4  # the likelihood that a clear drop has some other cause
PULSE_STEPS = 6  # a pulse of this length would have shown in a long quiet window
# The error of an arrival: in steps, plus a share of the travel time that grows with `demand_error`.
TIMING_STEPS, TIMING_SHARE, TIMING_SLOPE = 0.7, 0.02, 0.3
TEMPERING = 0.75  # the power taken of the odds between nodes, for model errors that no member covers

# The answer
CREDIBLE, LISTED = 0.9, 0.999  # the probability in the credible set, and in the list of nodes
DRAWS, HYPOTHESES = 64, 12  # injections kept for each node, and given to the planner
EXAMINED = 10  # of the likeliest nodes, before saying that none explains the readings
EXPLAINED_SHARE = 0.4  # of the log odds that a perfect fit to a drop would have
QUIET_ODDS = 0.02  # about those of emptying one window in which the sensor saw nothing
TELLING_QUIET = 0.5  # a quiet sensor is named if it was less likely than this to stay so

# Grab samples
SAMPLE_PLACES, SAMPLE_LEAD_S = 3, 1800  # how many are proposed, and the time to get there
SAMPLE_DRAWS = 64  # injections to tell apart
WATCHED_STEPS = 3  # a node whose sensor has read within these needs no sample
VISIBLE_MG_L = 0.25  # a drop that a field kit shows
EMPTIED_MG_L = 1.0  # a larger drop shows no better
LEAST_NATS = 0.05  # the information that is worth a trip
