"""The planner's tuning values. The genetic algorithm's are the paper's, and stand in its file."""

from dataclasses import dataclass

# Costs, as shares of the harm of no action
LEAST_GAIN = 1e-5  # the least price of an action
LATENESS_POWER = 6  # for `recovery`, a node-step weighs as this power of the share of the horizon gone

MASS_TOLERANCE = 1e-6  # the share by which a plan may exceed the mass consumed with no action
MOST_REGRET = 0.05  # of a suspect's contaminant: how much more of it valves and pumps may bring to consumers

# How much worse a place may get, where it already breaks a limit with no action
PRESSURE_TOLERANCE_M, LEVEL_TOLERANCE_M = 0.1, 0.01
MEAN_HIGH_TOLERANCE = 0.01  # of the limit: any hydrant makes pumps, and their pressure, run longer
SUPPLY_TOLERANCE, UNMET_TOLERANCE = 0.005, 1e-4  # shares of one consumer's demand, and of all demand
TRICKLE_M3S = 1e-7  # a demand this small is solver noise

# Crews
HANDOVER_S = 600  # another crew takes a visit over only if it would be done sooner by more than this
STANDARD_ERRORS = 2.0  # over the sources: what a revision must gain besides, if it undoes a crew's work

# How far a skeleton's run may be from the whole network's, for the search to use it
SKELETON_FLOW_ERROR = 0.05  # a share of the water that all links carry
SKELETON_PRESSURE_ERROR_M = 1.0  # in a consumer's mean pressure
SKELETON_STRAY_SHARE = 0.02  # of the consumers may be further off
PEAK_SLACK_M = 0.1  # on its peak pressures

# The plume
SKELETON_STEPS, SKELETON_STEP_S = 24, 1800  # over a skeleton's flows: the fewest steps, and the longest
SKELETON_SCREENING_STEP_S = 900  # of the adjoint pass over them
RING = 128  # parcels in a pipe, a power of two
BLOCK = 16  # steps of steady flow that a node takes in one go
MERGE_MG_L = 1e-4  # neighbouring parcels this alike become one
TRACE_MG_L = 1e-7  # less is clean water
FRAME_S = 1800  # between the frames of a forecast

# Sharing out a cycle's budget
LEAST_EVALUATIONS = 20  # that a search may take to find a first plan, even past the deadline
FINE_PRUNING_FROM = 4000  # evaluations of search; after fewer, pruning at the fine step would cost too much
PRUNING_TIME, PRUNING_EVALUATIONS = 0.2, 0.25  # the most that pruning takes, as shares of the search's
SEARCH_RESERVE, PRUNING_RESERVE = 1.4, 1.3  # the time that each leaves, in verifications
LEAST_CITY_SEARCH = 0.75  # the time that a search on a skeleton has even past the deadline, in verifications
SURE_ATTEMPTS = 3  # of the search's plans are tried for verification, however late it is
GRACE = 0.01  # of the time spent: how late the planner may be to try further ones
FRONT_SEARCH, FRONT_THINNING = 0.45, 0.5  # shares of what is left, for a front's first plans
LONGEST_WAIT_S = 600  # a task that seems later than this is on another machine's clock


@dataclass(frozen=True)
class SearchSettings:
    """Gains and sensitivities are shares of the harm of no action, and a promise is the root of one."""

    # The promise of a move
    least_sensitivity: float = 1e-4  # clean water drives the plume too
    least_hydrant_sensitivity: float = 1e-5
    refusal_trials: int = 3  # what an unsafe move at a valve or pump counts as
    pump_sensitivity: float = 0.05  # with all of the plume in its pressure zones
    early_span: float = 0.3  # the weight of a move over the first periods, against one over all
    late_span: float = 0.15  # and of any other
    hydrant_in_use: float = 0.05  # of changing a device that the plan uses
    link_in_use: float = 0.2
    noise: float = 1.0  # of its logarithm, so that chains part ways
    first_noise: float = 0.3  # the same in the first local search, so that revisions try other moves
    least_promise: float = 0.003
    promise_per_gap: float = 0.15  # more, for each unit of cost by which a plan is behind its chain's
    widest_gap: float = 0.03  # beyond which it asks no more

    # Local search
    batch: int = 8  # moves; fixed, so that the result does not depend on the number of workers
    batch_range: float = 0.25  # the least promise in a batch, against the greatest
    stale_gain: float = 0.1  # after which a move that failed is as good as untried
    rescreening_gain: float = 0.03  # after which the sensitivities are found afresh
    most_failed_hydrants: int = 2  # after which the others are no longer tried in groups
    faint_share: float = 0.02  # of a hydrant's best period: it stays shut in those with less

    # Perturbation
    most_freed: float = 0.5  # the share of the plan's valves and pumps
    most_valves: int = 3  # that are closed
    most_pumps: int = 3
    pump_matches: int = 3  # random settings of the pumps that an unsafe closure is tried with
    pump_chance: float = 0.15
    restart_valves: tuple[int, int] = (4, 12)
    hopeful_gap: float = 0.02  # a plan this near to the chain's is searched on with no device held

    # Chains
    chains: int = 2  # where evaluations are the only limit
    patience: int = 6  # perturbations without a notable gain, before a restart
    restart_gap: float = 0.05  # by which a restart may be behind before that counts
    notable_gain: float = 0.005
    restarting_share: float = 0.7  # of the budget; the rest goes to the best plan
    most_repeats: int = 20  # perturbations in a row that lead to no new plan


SEARCH = SearchSettings()
