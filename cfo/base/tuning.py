"""The hand-set numbers of the campaign's model, its planner and the sizing of tests, with reasons.

Some thresholds of the estimators and of the programme are here too. Numbers that only concern
reading logs, sending mail or wording a result are defined where they are used.

Code reads each number as `tuning.NAME`, so that `python -m benchmarks.ablation` can change it. That
benchmark switches the thresholds off one at a time, and reports what each is worth.
"""

# --- Priors of the model ---
# The standard deviations are in log-odds. Empirical Bayes adjusts most of them from these values.

# The intercept's prior is fixed and nearly flat: a rate may be twenty times the usual one.
INTERCEPT_SD = 3.0
# The prior of a response's residual is fixed too. If it were learnt and shrunk, emails would get the
# credit for how keen their readers already were.
RESIDUAL_SD = 0.5
# An attribute, a weekend or a first day may move a rate by about a third.
BASELINE_SD = 0.3
# One day, weekday or week differs little from its neighbours.
CALENDAR_SD = 0.08
# An email does little merely by being sent.
SENT_SD = 0.1
# An email does most of its work once it is opened.
OPENED_SD = 0.3
# Email types differ far more in their opens and unsubscribes than in their sales.
RESPONSE_SD = 0.4
# The choice of who got an email can matter more than the email does.
CONFOUNDING_SD = 0.25
# There are so many possible interactions that only a large one can be found.
INTERACTION_SD = 0.25
# This factor narrows the prior of a lesser effect: a lasting one, a click's, or a difference by person.
MINOR = 0.5
# The priors above suit log amounts with this standard deviation. They narrow if amounts vary less.
AMOUNT_SD = 0.4
# Empirical Bayes learns a log prior variance for each group of terms, under this hyperprior.
HYPERPRIOR_SD = 1.0
# The hyperprior is wider for a group that may be unlike all the rest.
WIDE_HYPERPRIOR_SD = 2.0
# This factor narrows CONFOUNDING_SD for a log that looks random, though cfo.toml does not say it is.
CONFOUNDING_IF_RANDOM = 0.2
# These are the prior odds that no email does anything. Without them, noise would seem worth mailing for.
ODDS_OF_NO_EFFECT = 3.0

# --- What a fit assumes until the log has more to say ---

# These are the usual chances of a purchase on a day, an open, a click, an unsubscribe and a signal.
USUAL_RATES = (0.005, 0.3, 0.1, 0.003, 0.02)
# This share of an email's fading effect is left a day later, so the effect about halves in a day.
RETENTION = 0.55
# A repeat of a type has this share of the effect of the send before it.
WEAROUT = 0.4
# Retention and wearout are learnt. This is the prior standard deviation of their log-odds.
CARRYOVER_SD = 0.8
# This share of a residual is left a day later, so that "lately" means about three days.
RECENT_RETENTION = 0.7
# Nearly every open comes within so many days, counting the day of its email.
OPEN_DELAYS = 4
# Until an order is logged, a sale is assumed to be worth at least so many unsubscribes and so many
# emails. That is enough to make mail worth a try.
SALE_IN_UNSUBSCRIBES = 5
SALE_IN_EMAILS = 1000
# An amount counts as at least this share of the median, since a nearly free order has a huge negative
# logarithm.
SMALLEST_AMOUNT = 0.05

# --- Which interactions enter the model ---
# An interaction is admitted if its log Bayes factor is above the threshold for its kind.

# Effects are expected to differ by attribute, so only evidence against keeps such a term out.
ADMISSION_BY_PERSON = -1.0
# A sequel is an open that does more after another type was opened. There are 16 such terms, so each
# needs some evidence.
ADMISSION_OF_SEQUEL = 0.5
# About a hundred terms let an effect depend on the day or on recent behaviour, so each needs more.
ADMISSION_BY_MOMENT = 2.0
# A term is not worth its time if the data would shrink its log variance by less than this.
LEAST_INFORMATION = 0.5

# --- Attributes ---

# A column with no more different numbers than this is a category, and not a quantity.
FEW_VALUES = 8
# A quantity is cut into so many bands, beside its rank, so that its effect need not be a straight line.
BANDS = 5
# A level needs so many people. A rarer one is most likely a typing error or a name.
LEAST_OF_A_LEVEL = 5

# --- What the log shows ---

# The log supports a way of mailing if at least so many people, and this share of all, had it.
# No segment of a playbook is smaller than that share either.
LEAST_PEOPLE = 20
LEAST_SHARE = 0.01
# A forecast needs so many conversions. With fewer, even the logged mean is unsure by a quarter.
LEAST_CONVERSIONS = 60
# At least this share of the people get each email of a drip, after its filters and bounces.
MOST = 0.7
# This share counts as everyone. The remaining few are accidents, and not a comparison group.
NEARLY_ALL = 0.9
# This is the chance of calling a random log targeted or split, over all the tests that are made of it.
FALSE_ALARMS = 0.001
# Sends count as targeted from this correlation on. A huge log shows smaller ones, which bias nothing.
NOTICEABLE_TARGETING = 0.02
# Two days' sends count as one split of people from this correlation on. Addresses that bounce cause a
# smaller one in any log.
NOTICEABLE_SPLIT = 0.1
# The drip is read from so many days of sign-ups, so that an older one is not taken for the present one.
DRIP_DAYS = 56

# --- The playbook ---
# A gain is clear if it is at least so many posterior standard deviations above 0.

# The whole playbook must beat the drip, or no email, with a 95% interval that leaves out 0.
CLEAR_PLAYBOOK = 1.96
# One day within a playbook, or a change that is worth a test, must gain with a chance of four in five.
CLEAR_CHANGE = 0.85
# A split into segments must gain with a chance of nine in ten, since it is the best of many.
CLEAR_SPLIT = 1.3
# A segment or a change that adds less than this share of the revenue is not worth the work.
LEAST_GAIN = 0.003
# Where cfo.toml gives an email no price, it must add this share of the revenue to earn its place.
PRICE_OF_FREE_EMAIL = 0.02
# The search for a schedule stops when no step adds this share of the revenue.
LEAST_STEP = 1e-4
# A small firm is told of so many single changes at most, since it can test only a few.
MOST_CHANGES = 3

# --- The check of a forecast against randomised sends ---

# Effects are as likely to add up as to multiply, so this share of their modelled synergy is taken off.
DOUBTED_SYNERGY = 0.5
# If the randomised sends differ from the model by more standard errors than this, they outweigh it.
REFUTED_AT = 1.96

# --- The policy `personal` ---

# Posterior draws are narrowed by this factor. Thompson sampling explores too much when every person
# gets a draw of their own.
POSTERIOR_SCALE = 0.35
# This share of the decisions is spread over all allowed actions, so that each goes on being observed.
EPSILON = 0.01
# With so many conversions a month, it pays to explore on everyone.
FULL_VOLUME = 4000
# At least this share of the people get their own plans. With fewer, a small firm would never learn.
LEAST_EXPLORING = 0.15
# Half of the people leave the drip once the plans beat it by so many standard deviations. The margin
# is there because someone chose the drip with care.
MARGIN = 1.35
# This says how fast the other people follow, per standard deviation of further evidence.
SLOPE = 2.5
# A pair of types is tried together if opening one adds this share to the odds that the other brings.
WORTH_A_SEQUEL = 0.15
# Each type of such a pair goes on so many days at most. By then nearly all who open have done so.
LONGEST_RUN = 4
# Exploring costs this share of the reward if the drip is already the best schedule.
# `python -m benchmarks.personal drip` measures it.
COST_OF_SEARCH = 0.04
# A firm with fewer conversions a month than this is small, and is offered single changes to test.
SMALL_FIRM = 1000

# --- Verdicts and effects ---

# A verdict trusts the normal approximation once the smaller group is due so many conversions.
LEAST_FOR_A_VERDICT = 5
# An email's effect needs so many conversions, each weighted by p(1 - p), where p is the chance of the
# send. At even chances that is 32 conversions.
LEAST_FOR_AN_EFFECT = 8
# A confidence sequence is at its narrowest when the smaller group has so many conversions.
TIGHTEST_AT = 150
# Regression adjustment shrinks the mean of a level by half if the level has so many people.
RIDGE = 300
# A person's past is summed over these spans of days, since recent behaviour predicts more than old.
PAST_DAYS = (30, 90, 365)
# A mailer sends one batch within so many seconds. The winner of its A/B test goes out later than that.
BATCH_SECONDS = 3600

# --- The sizing of a live test of the drip ---

# This share of the people gets no email, beside a test that compares other groups.
SMALL_HOLDOUT = 0.05
# A firm with no drip tests against no email, so its holdout must be this large.
LARGE_HOLDOUT = 0.35
# A test is sized for this gain, as a share of the metric's mean, unless a forecast or --gain gives one.
USUAL_GAIN = 0.1
# The plan also says how much sooner a test for each of these gains would end.
BOLDER_GAINS = (0.2, 0.3, 0.5)
# A firm that is too small for the gain it asks about is offered one of these. Hardly an email adds more.
GAINS_WORTH_A_TEST = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)

# --- The whole programme ---

# A stream's volume and claims are measured over so many days, which is about a quarter.
RECENT_DAYS = 90
# Mailers credit an email with the orders of so many days.
ATTRIBUTION_DAYS = 5
# Someone who has not clicked, ordered or signed up for so many days is dormant.
ENGAGED_DAYS = 180
# This share of a flow's sends is ignored at each end of its range of delays. Both ends together stay
# well within LEAST_SHARE.
STRAY_DELAYS = 0.002
# If more than this share of a stream's mail reaches its holdout, no advice rests on that holdout.
SERIOUS_LEAK = 0.1
# A holdout is sized to show an effect of this share of what the mailer claims.
CAUSED_SHARE = 0.25
# One holdout may put at risk this share of all the revenue that the mailer claims.
MOST_AT_RISK = 0.15

# --- The sizing of a stream's holdout ---

# These are the days that a holdout may last, in whole weeks. A shorter test counts orders that only
# came sooner, and a longer one outlives its question.
HOLDOUT_SHORTER = (28, 56)
HOLDOUT_QUARTER = 91
HOLDOUT_LONGEST = 182
# These are the shares of the list that a holdout may keep from a stream. Half is the most precise.
HOLDOUT_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)
# The noise is measured on at least so many days of the log, so that every weekday is among them.
HOLDOUT_LEAST_DAYS = 7
# All mail together is assumed to cause this share of the revenue, where opens and clicks claim less.
HOLDOUT_USUAL_GAIN = 0.1

# --- Later orders ---
# A blip is what one email adds to later orders if no other email follows it.

# With no window, orders are followed for so many days past the horizon. With the usual horizon of a
# fortnight, that makes a quarter.
DAYS_PAST_THE_HORIZON = 76
# A day counts once this share of the people have reached it. Fewer would add more noise than evidence.
LEAST_FOLLOWED = 0.1
# These are the prior standard deviations of the blips of a first send, a repeat, any send, and a trait
# of the person. Each is a share of the revenue that it acts on. Empirical Bayes starts from them.
BLIP_SDS = (0.05, 0.015, 0.004, 0.008)
# The test of whether a gain lasts widens those priors by this factor, so that it does not lean on them.
UNSHRUNKEN = 10

# --- Bounds on time and memory ---
# These trade Monte Carlo error for speed, and assume nothing about people.

# A morning's fit samples at most so many days of buyers' paths, and so many of other people's.
BUYERS_DAYS = 200_000
OTHERS_DAYS = 300_000
# The sample may hold so many people of each kind, however long the horizon is.
LEAST_SAMPLE = 5000
# The sample of `cfo plan` is so many times larger, since that is not run every morning.
PLAN_SAMPLE = 3
# The regression of conversions, which matters most, has at most so many rows.
CONVERSION_DAYS = 120_000
# Each other regression has at most so many rows.
RESPONSE_DAYS = 24_000
# So many days without the event are kept for each day with it. More would add under a tenth to the
# information.
OTHERS_PER_EVENT = 12
# A regression has at most so many columns, since its time grows with their cube.
MOST_COLUMNS = 1300
# All attributes together have at most so many levels. People with a rarer one count as average.
MOST_LEVELS = 600
# An email's effect, or a playbook, may differ by so many of an attribute's commonest levels.
CROSSED_LEVELS = 12
# The order of emails can matter among so many of the most sent types.
MOST_PAIRED = 8
# A search keeps a shortlist of so many types or moves.
MOST_CANDIDATES = 12
# So many of the latest calendar weeks have a coefficient each.
WEEKS = 26
# So many of the first days of a path have a coefficient each. Later days share theirs.
SINGLE_DAYS = 14
# `personal` chooses emails for so many days ahead.
PLANNED_DAYS = 14
# A schedule is valued, and changed, on so many of its first days.
MOST_DAYS = 92
# The days after the horizon are grouped into at most so many periods, of a week or more each.
MOST_PERIODS = 26
# A fit takes at most so many Newton steps. It usually settles in five.
NEWTON_STEPS = 25
# So many of the first steps also learn the priors.
SCALE_STEPS = 3
# A fit ends when a step gains less log density than this for each column.
SETTLED = 0.002
# One step moves a log prior variance by at most this much, so that it does not overshoot.
LARGEST_SCALE_STEP = 1.5
# A log prior variance stays within this range of its default, so that the matrices can be inverted.
SCALE_RANGE = (-12, 8)
# The derivative by retention or wearout is a finite difference with this step, in log-odds.
CARRYOVER_STEP = 0.2
# So many sampled people stand for all sign-ups in a forecast.
PEOPLE = 1000
# So many of them stand for a segment in a search.
STAND_INS = 80
# A choice rests on so many posterior draws.
DRAWS = 32
# An interval rests on so many posterior draws.
FORECAST_DRAWS = 120
# At most so many pairs of a day and a type are tested for a split of people, the most varied first.
# As many pairs of a trait and a type may have a blip of their own.
MOST_CELLS = 200
# An old email is left out of a regression's row once less than this share of its effect remains.
NEGLIGIBLE = 0.001
# So many days of paths are in memory at a time.
BATCH_DAYS = 60_000
