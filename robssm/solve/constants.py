"""Every constant that decides something in a fit. Log-likelihood is the unit unless another is named."""

import numpy as np

# The default fit: what it costs to leave a term out

# A jump in the states costs as much as this many records, so it needs more witnesses than that.
RECORDS_PER_JUMP = 3.3
# Bad records are taken to be spread evenly over this many standard deviations.
ERROR_WIDTH = 25.0
# The share of bad records in a group is counted as if it had this many more good ones.
ASSUMED_GOOD = 20

# The default fit: its search

# Terms this many times apart, or more, hardly affect each other's misfit.
APART = 3
# A step of the states that would be a jump at this share of the price may be the edge of a run of errors.
SUSPECT_STEP = 0.5
# Beyond this many times the limit rises, so that chance alone does not give more and more suspects.
LONG_SERIES = 1000
# A longer run of errors costs more than the two jumps that would also explain it.
LONGEST_RUN = int(3 * RECORDS_PER_JUMP)
# Errors inflate the variances and so hide each other. The first rounds uncover them with this share of the
# price, and with as little as the lowest where a group's median misfit shows that its variance is inflated.
FIRST_ROUNDS, FIRST_SHARE, LOWEST_SHARE = 2, 0.6, 0.1
# It shows that where its logarithm, times the root of the group's size, is this far below 0.
INFLATED = 3.0
# A record with this leverage is followed exactly by the states.
FOLLOWED = 0.99
# Errors have spoilt ML as a start if they moved it by this many standard errors.
SPOILT = 5.0
# A record with this misfit, 6 standard deviations, is an error under any rule.
GROSS_MISFIT = 18.0
# If leaving out one record multiplies the variance of another's prediction by this, no witness is left.
NO_WITNESS = 100.0
# A gain in value below this is rounding.
SMALLEST_GAIN = 1e-4
# Between two searches, the parameters are fitted until a step would gain less than this.
ROUND_GAIN = 1e-2
# Limits on the rounds of search and fit, on the passes over the rivals, and on the cells in one call.
MOST_ROUNDS, MOST_PASSES, MOST_CELLS = 30, 10, 1_000_000

# Fits with a ρ function

# Limits on the rounds of weighting, on the records tried as errors, and on the rounds of unlinking.
MOST_WEIGHTINGS, MOST_DOUBTS, MOST_UNLINKINGS = 60, 7, 4
# Modes can swap back and forth with theta, so after this many rounds the one in hand is kept.
ROUNDS_WITH_RIVALS = 15
# A c tuned for the reweighted score often leaves the exact one without a root, so it may be raised by these.
RAISED_C = (1.25, 1.5, 1.75, 2.0)

# Tuning

MOST_TUNINGS = 3
# The efficiency may miss its target by this share of what the target gives up: 0.025 at 0.95.
TUNING_SLACK = 0.5
# With a lower c, a ρ function has heavier tails than Cauchy's density, and replicates lose their modes.
LOWEST_C, HIGHEST_C = 1.0, 20.0

# The solver

# On the log or logit scale: the longest step, and how far other starts lie from the first.
LONGEST_STEP, OTHER_START = 1.0, 0.7
RANDOM_STARTS = 3
# Limits on the points of one line search, and on the Newton steps to the state mode at each.
LINE_SEARCH_TRIALS, TRIAL_STEPS = 12, 15
# While a search gains more than this, it is too far off for its curvature to be of use.
FAR_GAIN = 30.0
# The Hessian is measured where the search ends, which must be this close for errors to have four digits.
NEAR_GAIN = 1e-8
# In standard errors from the root: what Newton's steps aim at, what counts as converged, and the move
# after which the Hessian is measured again.
AIM, CONVERGED, STALE_JACOBIAN = 1e-7, 1e-4, 3e-3
# Optima that differ by less than this are the same.
SAME_OPTIMUM = 0.02
# A term's squared score overstates its curvature by about its misfit, which matters beyond this.
ABSURD_MISFIT = 1e4
# A parameter with less curvature may be on a boundary. With a score under the first of these it can gain
# about half as much there, and with one over the second a search can leave it.
FLAT_CURVATURE = 1e-2
NEGLIGIBLE_SCORE, CLEAR_SCORE = 2e-4, 0.1
# An unbounded parameter this far from its start may be on a plateau.
FAR_OUT = 5.0
# A profile is followed to these roots of the deviance, in at most so many steps, each fitted this closely.
LEVELS = 0.25 * np.arange(1, 17)
MOST_PROFILE_STEPS, PROFILE_GAIN = 60, 0.003

# The correction and the sandwich

# 512 replicates give an efficiency to about 0.01. Short series get more and long ones fewer, for so many
# terms in all.
USUAL_REPLICATES, SIMULATED_TERMS = 512, 500_000
# So many simulated terms hold about 50 that the default leaves out, which gives the same accuracy.
TERMS_FOR_EACH_PARAMETER = 64_000
FEWEST_FOR_SANDWICH, MOST_FOR_SANDWICH, MOST_REPLICATES = 64, 2048, 5000
# If more of the replicates fail, the rest are no fair sample.
MOST_FAILED_SHARE = 0.25
# While more than this share fail, parameters on a boundary are moved off it by 1, at most so many times.
FEW_FAILED, MOST_LIFTS = 0.05, 3
# In standard errors: the Monte Carlo error to reach, and a step so short that another is not worth taking.
MONTE_CARLO_ERROR, SHORT_STEP = 0.05, 0.5
# Limits on the steps of a tuned correction, and on their length on the log or logit scale.
MOST_CORRECTIONS, LONGEST_CORRECTION = 5, 0.5
# A tenth of replicates move ML by over 1.6 standard errors if they are like the data, and by this if not.
WANDERED = 4.0
# No single replicate may decide the sandwich. Its ML score is cut to this many times the typical one, and
# its robust estimate to this many standard errors from ML's.
LARGEST_SCORE, LARGEST_DIFFERENCE = 5.0, 2.0

# Warnings and influence

# Another optimum within this much is worth a warning.
CLOSE_OPTIMUM = 3.0
# Another explanation gives another answer if log SSB differs by this, or else a parameter by so many errors.
OTHER_SSB, OTHER_PARAMETER = 0.1, 3.0
# A rival explanation is nearly as good if it costs no more than this many records. So many are spelt out.
CLOSE_RIVAL, MOST_RIVALS = 2.0, 3
# The chance that clean data get a warning of heavy tails, of light tails, and of autocorrelation.
FALSE_ALARMS = (0.015, 0.001, 0.002)
# A large sample shows even a harmless departure. These are the least that count, in the same order.
SMALLEST_DEPARTURES = (0.03, 0.05, 0.2)
# Fewer records in a group, or replicates, say too little of a distribution.
FEWEST_RECORDS = 20
# With this share of a group's records left out, the model is as likely at fault as they are.
MANY_LEFT_OUT = 0.15
# With this share of ties, a standard deviation has collapsed if its logarithm has fallen by this much.
MANY_TIES, COLLAPSED = 0.25, 1.0
# A parameter on a boundary hides uncertainty if the headline's error would be this many times as large.
HIDDEN_ERROR = 2.0
# For this many of the most influential terms, the states are found afresh.
REFINED = 10
