"""These tests give streams made-up figures, and check the advice that follows."""

from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.results import StreamResult, StreamSegment
from cfo.report.wording.stream_advice import Prices, advice, next_step
from cfo.report.wording.streams import whole

DOLLARS = Prices("USD")


def around(value, half):
    return Estimate(value, value - half, value + half)


def stream(name, verdict, monthly, lost=0, dormant=None, **more):
    segments = []
    if dormant:
        segments = [
            StreamSegment("engaged", 60_000, None, monthly, around(0, 50)),
            StreamSegment("dormant", 40_000, None, dormant, around(lost, 50)),
        ]
    figures = {"monthly": monthly, "monthly_unsubscribes": around(lost, 50), "segments": segments}
    return StreamResult(name, 1, 1, 1, 500_000, verdict=verdict, **figures, **more)


STREAMS = [
    stream("coupon", "costs more than it brings", around(-25_000, 15_000)),
    stream("sunday", "no clear effect", around(-8000, 28_000), lost=1000),
    stream("browse", "no clear effect", around(0, 20_000)),
    stream("weekday", "pays", around(70_000, 30_000), lost=400, dormant=around(1000, 7000)),
    stream("cart", "pays", around(60_000, 20_000), dormant=around(1000, 7000)),
    stream("young", "too early to tell", around(0, 90_000), lost=1000),
]


def test_each_stream_gets_the_advice_that_its_figures_bear():
    found = advice(STREAMS, DOLLARS)
    assert [list(each) for each in found] == [
        ["coupon"],
        ["sunday"],
        ["weekday"],
        ["weekday", "cart"],
        ["browse", "young"],
    ]
    assert next_step(STREAMS, None, DOLLARS) == (
        "Stop coupon.",
        "Stopping it would add +$25,000 (+$10,000 to +$40,000) a month.",
    )


def test_no_stop_is_advised_on_a_test_that_was_only_too_small_nor_of_all_mail_for_dormant_people():
    streams = [
        stream("leaning", "no clear effect", around(20_000, 22_000), lost=500),
        stream("all", "no clear effect", around(0, 90_000), lost=2000, is_all_mail=True),
        stream("unsure", "pays", around(30_000, 20_000), lost=400, dormant=around(0, 25_000)),
    ]
    found = advice(streams, DOLLARS)
    assert (found.rethink, found.stop_for_dormant) == (
        {},
        {},
    ) and "would have to earn" in found.open["all"]
    everything = stream("all", "pays", around(99_000, 9000), 900, around(0, 7000), is_all_mail=True)
    assert list(advice([everything, *STREAMS], DOLLARS).stop_for_dormant) == ["weekday"]
    assert "Keep any flow" in advice([everything], DOLLARS).stop_for_dormant["all"]


def test_a_stream_that_only_drives_people_away_is_told_what_it_would_have_to_earn():
    unpriced, priced = (
        advice(STREAMS, each).rethink["sunday"] for each in (DOLLARS, Prices("USD", 20))
    )
    assert "would have to earn $10,000 a month for every $10 that a subscriber is worth" in unpriced
    assert "It earns at most $20,000, so it loses money if one is worth more than $20." in unpriced
    # The figure is then net of that price already.
    assert (
        "would have to earn $20,000 a month to be worth that, and it earns at most $40,000"
        in priced
    )


def test_a_stream_whose_estimate_has_paid_for_its_unsubscribes_is_left_open():
    digest = [stream("digest", "no clear effect", around(7000, 22_000), lost=190)]
    priced = advice(digest, Prices("USD", 2))
    assert priced.rethink == {}
    assert "would have to earn $380 a month" in priced.open["digest"]
    # With no price, nothing says that $7,000 is worth 190 subscribers.
    assert list(advice(digest, DOLLARS).rethink) == ["digest"]


def test_no_advice_rests_on_a_holdout_in_doubt_and_no_claim_is_called_earnings():
    leaky = [
        stream("all", "costs more than it brings", around(-9, 1), is_sound=False, is_all_mail=True)
    ]
    assert advice(leaky, DOLLARS).stop == {}
    assert next_step(leaky, None, DOLLARS)[0] == "Mend the holdout of all."
    untested = [stream("all", None, None, is_all_mail=True)]
    assert "How much of that it causes is not known" in whole(untested, "USD")
    assert next_step(untested, None, DOLLARS)[0] == "Run `cfo plan`."


def test_mail_that_leans_toward_a_gain_among_dormant_people_is_not_stopped_for_them():
    leaning = stream("weekday", "pays", around(70_000, 30_000), 400, dormant=around(6000, 7000))
    assert advice([leaning], DOLLARS).stop_for_dormant == {}
