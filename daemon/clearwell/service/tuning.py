"""The live loop's tuning values. Those that a site may set are in its config's `loop` section.

Times are in seconds on the loop's clock, unless a name or a comment says otherwise.
"""

from clearwell.times import DAY, HOUR, MINUTE

# The machine
SCAN_EVERY_S = 5  # how often the timers are looked at
FEW_SENSORS = 50  # with more, changes of coverage are gathered until the next scan
FLOOD_ALARMS = 20  # with more of them standing, the incident is reviewed only at each scan
STEP_BACK_S = 15 * MINUTE  # the clock is held through a smaller step back, and followed through a larger
# The first retries of a solve are at once: a clock that follows the readings may never move again.
BACK_OFF_S = (0, 0, MINUTE, 2 * MINUTE, 5 * MINUTE, 15 * MINUTE)
OLDEST_COMMAND_S = 15 * MINUTE

# Sensors and grab samples
STILL_SHORT_SHARE = 0.7  # of the expected chlorine; below it, a mended sensor's alarm is valid again
PLUME_S = DAY  # for so long, a standing alarm keeps every inner station from correcting the twin
SAMPLE_SKEW_S = 5 * MINUTE  # how far ahead a sample may be dated
RECENT_SAMPLE_S = 6 * HOUR  # an older one neither refutes an alarm nor has the source located afresh
MAX_SAMPLES = 200
SAMPLE_SIGMA_MG_L, SAMPLE_SIGMA_SHARE = 0.1, 0.1  # the twin has not been checked against this place
# A sample is an alarm below the minimum, below this share of what is expected, and this many sigmas short.
SHORT_SHARE, SHORT_SIGMAS = 0.5, 2

# Changes of supply
SUPPLY_MG_L, SUPPLY_SHARE = 0.1, 0.2  # a clear move of chlorine is more than both
LEAST_CHANGES = 3  # for other parameters, times the least change that is worth an alarm
LASTING_S = 30 * MINUTE
LONGEST_GAP_S = 2 * HOUR  # samples further apart do not show that a move has lasted
LEVEL_H, LEAST_LEVEL_H = 24, 3  # the most and the fewest hourly means in an inlet's level
# A change is over once no sample has been this share of a clear move from the level, for this long.
SETTLED_SHARE, SETTLED_S = 0.75, 6 * HOUR

# Devices. A valve stays as it is until someone moves it, but a pump is switched by its own controls.
PUMP_REPORT_HOLDS_S = 12 * HOUR
# The model's controls may act a little early or late. They are given this long to agree with a pump,
# because they also move the links that go with it, such as a bypass, which overruling the pump does not.
PUMP_TOLERANCE_S = 30 * MINUTE
MAX_DISCREPANCIES = 200  # kept for each device
DEVICE_HISTORY_S = DAY + 6 * HOUR  # beyond the twin's own past
EMPTY_SCHEDULE_S = DAY  # how long a return to normal is valid
LEAST_APPROVAL_GRACE_S = 5 * MINUTE  # past a plan's first new action

# Crews
LEAST_WAIT_S, LONGEST_WAIT_S = 15 * MINUTE, 2 * HOUR  # that a late crew is expected to need yet
LATE_CREW_S = HOUR  # a schedule outlasts its last visit by this
MAX_VISITS_KEPT = 200  # of those made

# An incident's rolling horizon
MAX_ALARMS = 500  # that an incident keeps
FLICKER_S = HOUR  # from the last revision to one for an alarm that has cleared or returned
SOONEST_REVISION_S = 15 * MINUTE
IDLE_PLANS, IDLE_REVISION_S = 6, 3 * HOUR  # after more empty plans in a row, revisions slow to this
FRESH_S, FRESH_IF_NOT_BEGUN_S = 5 * MINUTE, 15 * MINUTE  # how far the clock may move during a solve
FURTHEST_AHEAD_S = 2 * HOUR  # the longest computational delay that is compensated
EVIDENCE_S = 2 * DAY
ACTIONS_BEFORE_S = DAY  # a solve is told what the devices did for so long before its history starts
ONSET_IN_SIGHT_S = 40 * HOUR  # after this, the evidence no longer reaches back to how the incident began
LONGEST_HISTORY_S = 14 * DAY
FEW_EVALUATIONS, ENOUGH_EVALUATIONS = 30, 100  # with fewer than the first, a search grows to the second,
SEARCH_GROWTH, LONGEST_SEARCH_S = 4, 180  # by at most this factor a solve, to this time on the wall clock
FAILURES_BEFORE_SAYING_SO = 3
SOURCES_SHOWN = 20
SUSPECTS_GUARDED = 12  # the likeliest nodes, for each of which a plan's regret is bounded
VAGUE_STRENGTH = 3  # the ratio of its credible interval's ends, above which masses are told as ranges
# Losses of chlorine, as shares, that a sensor will alarm on and that leave a tank short.
NOTICEABLE_SHARE, TRACE_SHARE = 0.2, 0.05
QUIET_FOR_TANKS_S = 12 * HOUR  # before an incident closes while a tank is short

# The notice
NOTICE_WAITS_S = 2 * MINUTE  # for a solve that is under way
LONGEST_NOTICE_GAP_S = 6 * HOUR  # to the next solve, as far as the notice looks ahead for it
NORMAL_SIGMAS = 1  # a clearance sample may be so far short of the expected chlorine
MAX_ISSUINGS = 200

# The boosters' rolling horizon
DOSES_FRESH_S = 2 * HOUR  # doses follow the daily pattern, so they keep far longer than a response does
DOSES_KEPT_S = 2 * DAY
DOSES_MARGIN_H = 3  # a solve is told the doses for this long beyond its horizon
DOSING_HISTORY_S = DAY
REDOSE_AFTER_S = 5 * MINUTE  # from a low residual, or from an incident's end
REDOSE_WITHIN_S = 48 * HOUR  # an order that changes a device within this time calls for new doses

# A grab sample against the analyser beside it
ANALYSER_WINDOW_S = 10 * MINUTE  # the analyser's highest reading this close to the sample is compared
AGREES_MG_L, AGREES_SHARE = 0.05, 0.08  # together, how far a field kit and a sound analyser may differ
WORSE_SHARE, WORSE_MG_L = 0.5, 0.03  # an alarm that was explained counts again this far below its reading

# The depth of a loss of chlorine, against the lowest that the twin's band allows
DEEP_SHARE = 0.5
RECOVERED_SHARE = 0.25  # of its deepest loss: with less, an analyser reads normal again
COLLAPSE_SHARE, COLLAPSE_MG_L = 0.1, 0.06  # under either is a collapse,
COLLAPSE_FROM_MG_L = 0.15  # if there was this much to lose

# Weighing the causes. These are judgements, not frequencies: contamination is far rarer than its prior,
# which also stands for the greater cost of missing it.
PRIORS = {
    "contamination": 0.1,
    "analyser": 0.45,
    "inlet": 0.1,
    "tank_water": 0.3,
    "burst": 0.05,
    "unrelated": 0.45,
}
# Of each sign under contamination, a local cause (analyser or unrelated), an inlet, tank water and a burst.
LIKELIHOODS = {
    "collapse": (0.6, 0.35, 0.03, 0.05, 0.02),
    "deep": (0.15, 0.1, 0.3, 0.3, 0.15),
    "slight": (0.25, 0.55, 0.67, 0.65, 0.83),
    "parameter": (0.4, 0.3, 0.2, 0.05, 0.05),
    "turbidity": (0.2, 0.4, 0.2, 0.05, 1.0),
    "abnormal": (0.5, 0.2, 0.1, 0.05, 0.1),
    "complaint": (0.3, 4.0, 0.1, 0.05, 0.05),  # complaints are commoner than alarms
    "colour": (0.2, 4.0, 0.1, 0.05, 2.0),
    "illness": (0.6, 2.0, 0.02, 0.01, 0.02),
}
COINCIDENCE = 0.02  # that a place has an ordinary cause of its own at the same time
BOTH_WRONG = 0.001  # that a second instrument shares the first one's error
MISFIT = 0.1  # that a source reaches a place which the model says it does not
SUPPORTED, CONTRADICTED = 3.0, 0.03  # factors on a cause that other measurements speak for, or against
TANK_SHARE = 0.5  # of the twin's lowest tank: real tank water has no less chlorine
INLET_SHARE = 0.8  # likewise, of what an inlet's fall would leave
BURST_DEMAND_FACTOR = 1.15  # on the model's whole demand
LEAST_QUIET_LIKELIHOOD, TELLING_QUIET_LIKELIHOOD = 0.02, 0.3
LEAST_SHOWN = 0.01  # probability
PLACES_NAMED = 4

# Stages
CREDIBLE_PROBABILITY, RULED_OUT_PROBABILITY = 0.5, 0.02  # of contamination
SOONEST_STAND_DOWN_S = HOUR  # from the newest sign, for quiet stations
UNCORROBORATED_S = 4 * HOUR  # from the newest sign, for want of any other
PRESUMED_AFTER = 2  # times `loop.test_within_min`: an untested collapse counts as credible
RETEST_AFTER_S = 2 * HOUR

# Signs other than chlorine, as source location is told of them
PRESENCE_MG_L = 0.3  # the loss of chlorine that one stands for
PRESENCE_SIGMA_SHARES = {"alarm": 0.1, "abnormal": 0.1, "normal": 0.2, "complaint": 0.3}
ALARM_DELAY_S = 10 * MINUTE  # from the onset

# Clearance samples
CLEARANCE_PLACES = 4
ONGOING_PROBABILITY = 0.1  # none is asked for while the source is likelier than this to be active
CLEARANCE_QUIET_S = 2 * HOUR  # since the last alarm cleared
TESTABLE_SHARE = 0.5  # of the forecast's peak: with less at any node now, the plume is out of reach in a pipe
