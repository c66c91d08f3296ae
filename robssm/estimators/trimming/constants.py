"""The constants of the default fit. Log-likelihood is the unit unless another is named."""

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
# Limits on the rounds of search and fit, and on the passes over the rivals.
MOST_ROUNDS, MOST_PASSES = 30, 10

# Warnings

# Another explanation gives another answer if log SSB differs by this, or else a parameter by so many errors.
OTHER_SSB, OTHER_PARAMETER = 0.1, 3.0
# A rival explanation is nearly as good if it costs no more than this many records. So many are spelt out.
CLOSE_RIVAL, MOST_RIVALS = 2.0, 3
# With this share of a group's records left out, the model is as likely at fault as they are.
MANY_LEFT_OUT = 0.15

# Replicates

# So many simulated terms hold about 50 that are left out, which gives an efficiency to about 0.01.
TERMS_FOR_EACH_PARAMETER, FEWEST_FOR_SANDWICH = 64_000, 64
# A limit on how often the records are judged again at the corrected parameters.
MOST_JUDGEMENTS = 5
