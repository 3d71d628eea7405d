"""Sets how much work each method may do when the user gives no budget.

Effort is counted in nodes solved by a kernel, and not in seconds, so that a seed gives the same answer on any
machine. ``Model.work`` is the effort of one candidate, so a budget divided by it is a number of candidates.
A kernel solves some 40 million nodes a second, from which the times below follow. Each budget is a judgement
that weighs the wait against what more search would gain.
"""

# Up to here ``auto`` solves every setting: half a second is worth a proof of the optimum.
CHEAP_ENUMERATION = 2e7
# Beyond this, some eight minutes, ``algo="exhaustive"`` refuses at once instead of seeming to hang.
LARGEST_ENUMERATION = 2e10

# One look at all branch exchanges, of which a descent takes many. Far ones seldom gain in a large grid.
WIDE_DESCENT = 1e7
# The same look with other controls. It gets far more, since a new unit has no other way to a distant bus.
WIDE_DESCENT_WITH_UNITS = 100 * WIDE_DESCENT
# One look at the nearest exchanges. Beyond it, only those that the frozen currents favour are solved.
NEAR_DESCENT = WIDE_DESCENT / 10
# One pass of the beam search over the numbers of operations: half a second, since up to four are made.
BEAM_PASS = 2e7
# The annealing of solved states: about a second, as it is the main search where limits bind or units move.
ANNEALING = 5e7

# The L-SHADE run of ``auto``. It is short, since it only has to find a start for the gradient search.
EVOLUTION = 5e6
# The same where a limit has little gradient, so that the global search must do most of the work.
EVOLUTION_WITHOUT_GRADIENT = 20 * EVOLUTION
# The screening of line ends for one new UPFC: half a second, since it only has to make a shortlist.
UPFC_SCREENING = 2e7

# One look at every measure of every branch. Up to here, a reinforcement makes no shortlist of branches.
ALL_MEASURES = 1e5
# The annealing of such a small reinforcement. It finds the optimum of ten lines with three loops.
SMALL_PLAN_ANNEALING = 3e6
# One annealing of switch states by their estimated cost. An estimate takes about as long as a power flow.
COST_ESTIMATES = 1e7

# An algorithm that the user names: five seconds, enough to show what it can do.
NAMED_ALGORITHM = 2e8
# The same on switches alone with a polish to follow, which gains faster there than any algorithm.
NAMED_ALGORITHM_BEFORE_EXCHANGES = 4e6

# The neighbours of a front's settings: some three seconds, which most fronts do not need.
ALONG_FRONT = 1.2e8
# Once so much is spent on those, the neighbours of settings just behind the front are no longer tried.
BEHIND_FRONT = 1.2e7

# Comparing the best settings over all steps of a profile: five seconds, since this picks the winner.
CHECK_ON_ALL_STEPS = 2e8
# One round of undoing changes that gain nothing. It is small, since it cannot improve the objective.
TIDYING = 2e6

# The search for one restoration of five operations. With less, some outages of mv_oberrhein lose more load.
RESTORATION = 5e5
# What the Python around the kernels adds to each candidate of a restoration, and to each batch, as profiled.
RESTORATION_CANDIDATE = 150
RESTORATION_BATCH = 4e4
# All restorations by which a search for a secure state judges its candidates. On mv_oberrhein they then take
# about as long as one check of all outages.
SECURE_SEARCH = 7e7
# Divided by the work of one power flow, this is how many outages that were given up get a second chance. Each
# takes a search of its own: a dozen on 118 buses, and one on 1,354.
RETRIED_OUTAGES = 4500
# Divided by the same, this is how many solves under the tangents of outages a study takes before it hurries
# to its end: 40 on 1,354 buses, which take some 90 seconds. A user's ``time_limit_s`` replaces it.
TANGENT_SOLVES = 1.6e5
# One gradient by differences over all outages that bind, of which a polish takes hundreds. Beyond this, none
# follows where the interior-point method has failed.
GRADIENT_UNDER_OUTAGES = 1e7
