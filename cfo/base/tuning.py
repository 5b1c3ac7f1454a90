"""Every hand-set number of the campaign's model and estimators, each with its reason.

`python -m benchmarks.ablation` takes the gates out one at a time, and says what each earns.
Code reads them as `tuning.NAME`, so that the benchmark can change them.
"""

# fmt: off

# Prior standard deviations, in log-odds. All but the first two only start empirical Bayes off.
INTERCEPT_SD = 3.0            # Nearly flat: a rate may be twenty times the usual one.
RESIDUAL_SD = 0.5             # Were it learnt and shrunk, emails would be credited with keenness.
BASELINE_SD = 0.3             # An attribute, a weekend or a first day may move a rate by a third.
CALENDAR_SD = 0.08            # One day, weekday or week differs little from its neighbours.
SENT_SD = 0.1                 # An email does little until it is opened,
OPENED_SD = 0.3               # and most of its work then.
RESPONSE_SD = 0.4             # Types differ far more in opens and unsubscribes than in sales.
CONFOUNDING_SD = 0.25         # Who was chosen for an email can matter more than the email.
INTERACTION_SD = 0.25         # Only a large interaction can be found among so many.
MINOR = 0.5                   # Halves a prior: for what lasts, for a click, for a difference by person.
AMOUNT_SD = 0.4               # The spread of log amounts that those suit. They narrow with a smaller one.
HYPERPRIOR_SD = 1.0           # Of the logarithm of a prior's variance, for a tag that terms share,
WIDE_HYPERPRIOR_SD = 2.0      # and where one part may be unlike all the rest.
CONFOUNDING_IF_RANDOM = 0.2   # Scales the confounding of a log that looks random, undeclared.
ODDS_OF_NO_EFFECT = 3.0       # Prior odds that no email does anything. Else noise is worth mailing for.

# What a fit starts from, and assumes until the log has more to say.
USUAL_RATES = (0.005, 0.3, 0.1, 0.003, 0.02)  # A day's purchase, an open, a click, leaving, a signal.
RETENTION = 0.55              # An email's effect about halves in a day,
WEAROUT = 0.4                 # and a repeat does less than half as much.
CARRYOVER_SD = 0.8            # Of the log-odds of those two, which are learnt.
RECENT_RETENTION = 0.7        # Of a residual, so that "lately" means about three days.
OPEN_DELAYS = 4               # Nearly every open comes on its email's day or one of the next three.
SALE_IN_UNSUBSCRIBES = 5      # A sale's worth until an order is logged,
SALE_IN_EMAILS = 1000         # which must be enough to make mail worth a try.
SMALLEST_AMOUNT = 0.05        # Of the median, since a nearly free order has a huge negative logarithm.

# The log Bayes factor that admits an interaction. The many of a kind need more.
ADMISSION_BY_PERSON = -1.0    # Segments are expected, so only evidence against keeps these out.
ADMISSION_OF_SEQUEL = 0.5     # There are 16 of these,
ADMISSION_BY_MOMENT = 2.0     # and about a hundred of these.
LEAST_INFORMATION = 0.5       # A term that the data can hardly move is not worth its time.

# Attributes.
FEW_VALUES = 8                # A column with no more different numbers than this is a category.
BANDS = 5                     # Of a quantity, beside its rank, so that its effect can bend.
LEAST_OF_A_LEVEL = 5          # People. A rarer level is a typing error or a name.

# What the log shows.
LEAST_PEOPLE = 20             # Tried ground: so many people had it,
LEAST_SHARE = 0.01            # and this share of all. No segment is smaller either.
LEAST_CONVERSIONS = 60        # For any forecast. With fewer, the logged mean alone is unsure by a quarter.
MOST = 0.7                    # The share who get a drip's email, after its filters and bounces.
NEARLY_ALL = 0.9              # Beyond this share, the exceptions are strays and no trial.
FALSE_ALARMS = 0.001          # The chance of calling a random log targeted or split, over all its tests.
NOTICEABLE_TARGETING = 0.02   # A correlation. A huge log shows smaller ones, which bias nothing.
NOTICEABLE_SPLIT = 0.1        # The same. People who bounce make a smaller one in any log.
DRIP_DAYS = 56                # Of sign-ups, so that an older drip is not taken for the present one.

# The playbook. A gain is clear if it is so many posterior standard deviations above 0.
CLEAR_PLAYBOOK = 1.96         # Over the drip, or over no email: a 95% interval leaves out 0.
CLEAR_CHANGE = 0.85           # Of each day within it, and of a change worth a test: four in five.
CLEAR_SPLIT = 1.3             # Nine in ten, since the split is the best of many.
LEAST_GAIN = 0.003            # Of the revenue. A segment or change that adds less is not worth the work.
PRICE_OF_FREE_EMAIL = 0.02    # Of the revenue: what an email must add where cfo.toml gives it no price.

# The check of a forecast against the draws.
DOUBTED_SYNERGY = 0.5         # An even bet on whether effects multiply or only add up.
REFUTED_AT = 1.96             # Standard errors of misfit, beyond which the draws outweigh the model.

# personal.
POSTERIOR_SCALE = 0.35        # Thompson sampling explores too much when each person is a draw.
EPSILON = 0.01                # Of decisions go to any allowed action, so that each stays in view.
FULL_VOLUME = 4000            # The monthly conversions that repay exploring on everyone.
LEAST_EXPLORING = 0.15        # With a smaller share, a small firm would never learn.
MARGIN = 1.35                 # The evidence at which half leave the drip, which someone chose with care,
SLOPE = 2.5                   # and how fast the rest follow.
WORTH_A_SEQUEL = 0.15         # What one email must add to another's odds, for the pair to be tried.
LONGEST_RUN = 4               # Of each of that pair, by when nearly all who open have done so.

# Verdicts and effects. estimators/sequential.py derives its boundaries from the 5% that they spend.
LEAST_FOR_A_VERDICT = 5       # Conversions due in the smaller group, before the normal law is trusted.
LEAST_FOR_AN_EFFECT = 8       # The same, weighted by p(1 - p): 32 at even chances.
TIGHTEST_AT = 150             # Conversions in the smaller group, where a confidence sequence is narrowest.
RIDGE = 300                   # People: in regression adjustment, a level with so many gets half its mean.
PAST_DAYS = (30, 90, 365)     # What a person did lately predicts more than what they did long ago.
BATCH_SECONDS = 3600          # A mailer sends one batch within this time, and a winner waits longer.

# The whole programme.
RECENT_DAYS = 90              # A stream's volume and claims are those of a quarter,
ATTRIBUTION_DAYS = 5          # and mailers credit an email with the orders of so many days.
ENGAGED_DAYS = 180            # Whoever has not clicked, ordered or signed up for so long is dormant.
STRAY_DELAYS = 0.002          # Of a flow's sends, at each end. Both ends stay well within LEAST_SHARE.
SERIOUS_LEAK = 0.1            # Of a stream's mail. If more reaches its holdout, no advice rests on it.
CAUSED_SHARE = 0.25           # Of what a mailer claims. A holdout is sized to show this much.
MOST_AT_RISK = 0.15           # Of all that a mailer claims, which one holdout may put at risk.

# A window of orders.
DAYS_PAST_THE_HORIZON = 76    # That are followed without one, so that the usual fortnight makes a quarter.
LEAST_FOLLOWED = 0.1          # The share who must have reached a day. Fewer would bring more noise than news.
# Prior standard deviations of blips, from which empirical Bayes starts. They are of a first send, a repeat,
# any send, and a trait of the person.
BLIP_SDS = (0.05, 0.015, 0.004, 0.008)  # As shares of the revenue that they act on.
UNSHRUNKEN = 10               # Times those, for whether a gain lasts, which must not lean on them.

# Bounds on time and memory. They trade Monte Carlo error for speed, and assume nothing about people.
BUYERS_DAYS = 200_000         # The sample of paths that a morning fits on: days of buyers,
OTHERS_DAYS = 300_000         # days of the others,
LEAST_SAMPLE = 5000           # and people of each at least, however long the horizon.
PLAN_SAMPLE = 3               # Times that, for `plan`, which is not run every morning.
CONVERSION_DAYS = 120_000     # The rows of the regression that matters most,
RESPONSE_DAYS = 24_000        # and of each of the others.
OTHERS_PER_EVENT = 12         # More days without the event add under a tenth to the information.
MOST_COLUMNS = 1300           # Of a regression, whose time grows with their cube.
MOST_LEVELS = 600             # Of all attributes together. Rarer ones count as average.
CROSSED_LEVELS = 12           # Of an attribute, by which an email's effect or a playbook may differ.
MOST_PAIRED = 8               # The most sent types, whose order can matter.
MOST_CANDIDATES = 12          # Types or moves that a search looks at again.
WEEKS = 26                    # Calendar weeks with a term of their own,
SINGLE_DAYS = 14              # and days of the path.
PLANNED_DAYS = 14             # For which `personal` chooses emails ahead.
MOST_DAYS = 92                # On which a schedule can have emails.
NEWTON_STEPS = 25             # At most; a fit usually settles in five.
SCALE_STEPS = 3               # Of those learn the priors too.
SETTLED = 0.002               # The gain in log density, for each column, that ends them.
PEOPLE = 1000                 # Stand for all sign-ups in a forecast,
STAND_INS = 80                # and so many for a segment in a search.
DRAWS = 32                    # From the posterior, for a choice,
FORECAST_DRAWS = 120          # and for an interval.
MOST_CELLS = 200              # Pairs of a day and a type whose draws are compared, the most varied.
NEGLIGIBLE = 0.001            # What is left of an old email, below which it is not stored.
BATCH_DAYS = 60_000           # Of paths, in memory at a time.

# The sizing of a stream's holdout.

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
