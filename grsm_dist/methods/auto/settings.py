"""Every constant that shapes what `auto` does. A change to one makes a new version of the method.

A *half-width* is that of the region around the centre, and a *first step* is an input's `step`. Numbers that only keep
the arithmetic from overflow and rounding stand where they are used.
"""

# Runs in each iteration, and the move
GROWTH = 0.1  # an iteration adds this share to the runs, so that all fits cost a fixed multiple of the last
FEWEST_RUNS = 3  # in an iteration
FEWEST_STEPS = 10  # iterations are kept small enough for the budget to allow this many
LAST_ITERATION = 1.5  # fewer runs than this many iterations' worth are all spent at once
REACH = 3.0  # the longest move, in half-widths of the region
LEAST_REACH = 0.05  # the same after a move that went wrong, at the least
PATIENCE = 4  # iterations in a row that can lead nowhere, after which the search stops
BLIND_SHARE = 0.25  # of the budget, spent on looking for any change in outputs that seem constant
NEGLIGIBLE_NOISE = 1e-5  # coded noise below which a search can converge
NEGLIGIBLE_MOVE = 1e-6  # in first steps
FAILURE_CLEARANCE = 3  # log odds from the failing region within which only a point that was run is the answer

# The design
MOST_OUTPUTS = 6  # only the outputs with the highest multipliers have a say in the design
RANDOM_SHARE = 0.15  # of points left to chance: a design made for the model never shows where the model is wrong
MOST_POINTS, MOST_POINTS_PER_SLOPE = 24, 4  # a batch larger than both repeats its points
PRESSED = 0.02  # half-widths within which a bound counts as binding
STIFFNESS = 40  # the curvature that a binding constraint stands for
LEAST_STRIDE = 0.05  # half-widths from the centre that the optimum is always thought to be
TWIN_RADIUS = 0.003  # not zero, so that a twin also shows the roughness of a simulator that ignores its seed
CANDIDATES, CANDIDATES_PER_INPUT = 30, 6  # random directions to pick from
CORNER_BLUR = 0.1  # half of the directions point to corners, give or take this much
AXIS_RADIUS = 2.0  # the farthest candidate on a canonical axis, in half-widths
ROOT_RADII = 0.25, 1.15  # a radius is the square of a draw from this range, and at most 1
HALVINGS = 4  # of the distance of a candidate that may fail or lie far outside a constraint
REDRAW_RADIUS = 0.3  # half-widths within which a repeated candidate is drawn again
FAILURE_TRESPASS = 0.3  # log odds by which a run may go into the failing region
SLACK_TRESPASS = 4  # deviations of the noise by which a run may go outside a constraint

# Pure error
TWINS = 10  # the latest twins, which are the nearest, give the pure error
NOISE_LIMIT_LEVEL = 0.995  # of the upper confidence limit that they set on the noise

# A surface
LENGTH_SAY = 16.0  # the squared distance at which a row has half a say in the inputs' lengths
FRESH_ROUNDS = 32  # scoring steps for a fit that has no parameters to start from
LEAST_GAIN = 0.05  # in log posterior, for which another scoring step is taken
LONGEST_STEP = 6  # of scoring, in a log variance
FLAT = 1e8  # the prior variance of the constant
LEAST_REMAINDER = 0.01  # over the noise, so that far runs are never trusted in full
SEED_DRIFT = 4  # drift up to this many times a seed's variance is put down to the seed
HUBER, HUBER_GROWTH = 3, 8  # Huber's cutoff is HUBER + sqrt(rows) / HUBER_GROWTH deviations
SETTLED_WEIGHTS = 0.2  # the change in a log weight under which Huber's weights have settled
SKEW_ALLOWANCE = 0.65  # the Cornish-Fisher term of a lower limit at 95%, for each unit of skewness
UNDERSMOOTHING = 1000.0  # the multiple of the remainder's variance that is added in the fit for a slack's level
OPTIMISM = 0.15  # standard errors taken off a slack's level, times the root of the inputs less one
LOG_VARIANCES = -32.0, 60.0  # the range of a log variance
LOG_LENGTHS = -5.0, 5.0  # the range of an input's log length
POWERS = 1.5, 5.0  # the range of the power of distance with which the remainder grows

# Its priors: mean and deviation, in units of the region and of the output's spread there
NOISE_PRIOR = -2.0, 6.0  # the log variance of the noise
SEED_PRIOR = -1.0, 5.0  # that of a seed's effect, less the noise's
DRIFT_PRIOR = -3.0, 3.0  # that of the drift, less the seed's
POWER_PRIOR = 3.0, 0.7  # the remainder's power
SLOPES_PRIOR = 0.0, 3.0  # the log variance of the slopes
SQUARES_PRIOR = -2.0, 3.0  # that of the squares
HIGHER_PRIOR = -2.5, 3.0  # that of a higher power, or of the remainder, less that of the power below
INTERACTIONS_PRIOR = -0.5, 2.5  # that of interactions, less that of the powers of their degree
LEFT_OUT_PRIOR = -1.0, 3.0  # the same for interactions that are left to the remainder
LENGTH_PRIOR = 0.0, 0.4  # an input's log length

# The surrogate
ROUNDS = 8  # scoring steps for a fit that starts from the last one's variances
MOST_ROWS, MOST_ROWS_PER_TERM = 600, 5  # a fit keeps the larger of these numbers of rows
APPROACH = 0.75  # the share of the way to a bound that one move or run may go
NEAR_BOUND = 0.002  # first steps from a bound within which it may go all the way

# Jumps
JUMP = 3.0  # the least gap in an output's values that is a jump, over the spread of those below it
PLAIN_JUMP = 10.0  # the same among all rows, for a jump that needs no surface to confirm it
UNEXPLAINED = 0.4  # the share of a jump near the centre that a surface must miss, for it to count
RETRIALS = 4  # points that jump again on another seed, after which a cliff is not tried any more
FEWEST_ORDINARY = 3  # rows below a gap, beside one for each input
MOST_COSTS, MOST_GAINS = 0.75, 0.2  # the largest share of the rows that can be jumps, for the worse and for the better
SUSPICION = 0.3  # the level of the test that costly jumps depend on place

# The objective's logarithm
SPAN_TO_BEGIN = 1000.0  # the largest value near the centre over the least, at which logarithms are tried
SPAN_TO_GO_ON = 10.0  # the same once they are in use
MOST_LOG_NOISE = 0.3  # a logarithm's mean falls short by half its variance, which must not move the optimum

# The failure model
FAILURE_LEVEL = 0.01  # of the test that failures depend on place
SEPARATED = 0.35  # a fit that leaves under this share of the deviance counts without that test
FAILURE_RADIUS = 6.0  # half-widths within which rows enter it
FAILURE_RIDGE = 0.01  # the penalty on its coefficients
FAILURE_BEND = 0.1  # scales its squares down, so that the penalty prefers a straight edge
FAILURE_LOG_ODDS = -1.5  # the edge is where one run in five fails, unless more do everywhere

# The subproblem
CAUTION = 0.7  # standard errors added to the objective's change, which keep a move to where the model is known
PENALTY = 100.0  # the cost of missing a constraint, with all outputs scaled to change by 1 across the region
WIDEST_MARGIN = 40.0  # standard errors by which a slack's margin may exceed the least
SOLVER_STEPS = 60  # of SLSQP
SOLVER_TOLERANCE = 1e-8  # in the scaled objective. The point is then good to about its square root
BINDING = 1e-3  # the scaled slack under which a constraint binds
LEAST_MULTIPLIER = 0.01  # of a constraint that binds, scaled

# Safeguards
SURE = 3.0  # standard errors that put a difference beyond doubt
SURPRISE = 5.0  # deviations above its surface at which a run near the answer may lie beyond a jump
ROWS_TO_ANSWER = 40  # the nearest rows, one of which is the answer where only a point that was run will do
LIKELY = 2.0  # standard errors by which the answer must beat the start
START_AGAIN = 100  # runs after which a start that is left behind, but not beaten, is run in each design

# The region
WIDTH_FACTORS = 0.3, 2.5  # the least and the most that one iteration multiplies a width by
MISFIT = 0.5  # the misfit's variance at the edge of the region, over the noise's
BEND = 20.0  # an input that bends the surface by this many deviations of the noise has shown enough
STEADY = 2.0  # the most that noise widens the region in an input whose effect can be seen
CLEAR = 12  # the squared t-ratio from which an effect can be seen
PACE = 0.6  # the least half-width, in lengths of the last move
RETREAT = 0.6  # the most that is kept of the width after a move that went wrong
NARROWEST = 1e-9  # half-width, in first steps

# Inputs that are searched by their logarithm
LOG_ROOM = 10.0  # the least ratio of an input's step to its lower bound, for a logarithm to be worth while
MANY = 10  # the least ratio of a whole number's upper bound to one more than its lower, for it to be a count
LOG_COUNTS = 0.25  # the share of its upper bound under which a count is searched so
LOG_STEP = 1.0  # its first step
WIDEST_LOG = 2.0  # its largest half-width

# Inputs that go in steps
MISFIT_IN_STEPS = 0.02  # takes the place of MISFIT, since outputs often change their course from one step to the next
COARSE = 0.2  # half-widths above which a step is too large to be passed over
ROUNDINGS = 48  # random roundings of the relaxed optimum that are compared
SETTINGS = 5  # of those inputs, at each of which the real inputs are solved for again
MOVES = 12  # the most that improve on the best of those
MOST_MOVES = 200  # moves in two inputs at once that are tried, and as many in three
SETTLED_STRIDE = 2.0  # half-widths of a move up to which the centre counts as one of the best few points
CENTRE_SHARE = 0.3  # of the runs that then go to the centre itself
WORTH_A_VISIT = 0.1  # the least expected improvement of a contender, over the error that runs at the answer would cut
KNOWN = 1e-3  # the coded error under which the objective at the answer needs no more runs
LEAST_WORTH = 1e-6  # the same in coded units
LAST_SHARE = 0.2  # of the budget, kept for the answer unless it needs no more runs

# The survey
SURVEY_SHARE, SURVEY_SHARE_WITH_WORDS = 0.15, 0.45  # of the budget
SURVEY_RUNS_PER_INPUT = 6  # without words, if that is more, and no more than the share with words
MOST_SURVEY_RUNS = 160
SURVEY_SPREAD = 3  # one of its runs in this many is spread evenly
SURVEY_CHOICES = 3  # random points that those are picked from, for each
SURVEY_ROUNDS = 12  # a later round has one of this many shares of its runs
SURVEY_OPTIMISM = 2.5  # what every other run multiplies the objective's standard error by
SURVEY_WIDENING = (
    2.0  # the most by which the first region after it is wider than a first step, or narrower near a bound
)
DWARFING = 5.0  # spreads of the objective near the centre by which a far row must lie above it, to be left out
MOST_CHANCE_FAILURES = 0.35  # the largest share of its runs that are taken to have failed by chance
FEWEST_TO_TEST = 12  # rows, below which the test could show nothing, so failures count against their place
SURVEY_FAILURE_LEVEL = 0.1  # of its test that failures depend on place
SURVEY_CANDIDATES = 500  # points that a round picks from

# Global scope
GLOBAL_RUNS_PER_SLOPE = 5  # in the first survey of a box of real numbers, for each input and one more
GLOBAL_SURVEY_SHARES = 0.1, 0.2  # the least and the most of the budget that this may be
GLOBAL_SPREAD = 2  # takes the place of SURVEY_SPREAD there
GLOBAL_OPTIMISM = 2.0  # takes the place of SURVEY_OPTIMISM
REFINEMENTS = 2  # rounds in which the best candidates are varied
PARENTS = 16  # the candidates that are varied
MOST_GLOBAL_ROWS = 100  # that a Gaussian process is fitted to
# The most of the budget that goes to the survey and to looking elsewhere; the share of it after which the search only
# looks closer; and the least expected improvement of a run elsewhere, over the error of the local estimate
AROUND_ONE = 0.35, 0.6, 0.5  # while one basin has been seen
AMONG_SEVERAL = 0.6, 0.75, 0.5  # once there are more
WORTH_IN_STEPS = 6.0  # multiplies the last among inputs in steps, where looking closer gains more than its error shows
LEAST_DOUBT = 3e-3  # the least that this error is taken to be, over the objective's spread
GULF = 0.05  # a chance of feasibility between two points, over theirs, under which they lie in different basins
NEAREST_BETTER = 3  # rows that another must lie apart from, to be the best of a basin
MOST_OPTIMA = 5  # that the answer names beside itself
BASIN = 0.5  # the widest half-width, in lengths of the objective's Gaussian process
HORIZON = 1.5  # in those lengths, beyond which a row says nothing of the basin
LEAST_ROWS_PER_SLOPE = 3  # that are kept all the same
WARINESS = 2.0  # multiplies errors in judging what is worth a run: a fit to one basin is too sure of the others
NARROWING = 0.12  # what is left of that at the end of the budget, among ripples
RIPPLED = 1.4  # the objective's scatter over its pure error, from which it counts in full as rippled
NEARBY = 2.0  # half-widths within which a point belongs to the local search
LEAP = 0.5  # standard errors by which another place must be better for the search to go there
LEAP_CHANCE = 0.9  # of being feasible, that a better place in the same basin needs

# Many runs at a time
FLIGHT_SHARE = 0.25  # of the runs in flight, chosen by one decision of an asynchronous search
FLIGHT_PACE = 1.5  # full moves that such a search makes while one flight of runs ends
SCOUT_RADII = 0.3, 5.0  # the range of a scout's distance, in half-widths
SCOUT_SHARE = 0.5  # of the runs that a small batch would not have had, at first
SCOUT_UNTIL = 0.7  # the share of the budget at which that has fallen to none
FEW_ROUNDS = 20  # a search whose budget holds fewer batches than this is hasty, and so is an asynchronous one
HASTY_UNDERSMOOTHING = 20_000.0  # takes the place of UNDERSMOOTHING in such a search

# Reused runs
MOVES_ON_REUSED = 5  # after the first, before any new run
