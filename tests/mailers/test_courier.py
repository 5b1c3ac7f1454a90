"""Test the courier's retries, rate limits and handling of keys, which all mailers share."""

import time

import pytest

import cfo
from cfo.base.settings.campaign import Delivery
from cfo.mailers import courier, mailer_for
from cfo.mailers.messages import Outcome
from tests.mailers.fakes import (
    ERROR_AFTER,
    FAKES,
    LIMITED,
    LOST_ANSWER,
    REDIRECT,
    FakeBraze,
    FakeKlaviyo,
    FakeWebhook,
    Fault,
)
from tests.mailers.handing import Journal, email, emails, hand_over

each_fake = pytest.mark.parametrize("kind", FAKES, ids=lambda kind: kind.name)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(courier, "FIRST_PAUSE", 0.001)


@each_fake
def test_a_limit_is_waited_out_and_one_refused_address_does_not_stop_the_rest(kind):
    wanted = emails(60)
    with kind(script=[LIMITED, LIMITED], refused=["p7", "p7@example.com"]) as fake:
        journal = hand_over(fake, wanted)
    assert journal.having(Outcome.REFUSED) == {wanted[7].id}
    assert sorted(each.id for each in fake.sent) == sorted(e.id for e in wanted if e != wanted[7])
    assert len(journal.having(Outcome.ACCEPTED)) == 59


@each_fake
@pytest.mark.parametrize("fault", [LOST_ANSWER, ERROR_AFTER])
def test_a_lost_answer_is_asked_again_only_where_repeats_are_dropped(kind, fault):
    with kind(script=[fault]) as fake:
        journal = hand_over(fake, [email(0)])
    assert len(fake.sent) == 1
    assert len(fake.requests) == (2 if kind.drops_repeats else 1)
    assert journal.having(Outcome.ACCEPTED if kind.drops_repeats else Outcome.LOST)


@each_fake
def test_a_refused_key_stops_at_once_and_is_in_no_message(kind):
    with kind() as fake:
        fake.is_authentic = lambda _: False
        journal = hand_over(fake, emails(300))
    assert len(fake.requests) == 1 and journal.stop.is_misconfigured
    assert fake.key not in repr([journal.stop, journal.history])


def test_retries_end():
    with FakeWebhook(on_request=lambda _: LIMITED) as fake:
        journal = hand_over(fake, [email(0)])
    assert len(fake.requests) == courier.MOST_ATTEMPTS and journal.having(Outcome.NOT_TAKEN)


def test_retry_after_is_honoured_and_a_long_one_is_left_to_a_later_run():
    times = []
    with FakeKlaviyo([Fault(429, wait=1)], lambda _: times.append(time.monotonic())) as fake:
        hand_over(fake, [email(0)])
    assert times[1] - times[0] >= 1
    with FakeKlaviyo([Fault(429, wait=3600)]) as fake:
        assert hand_over(fake, emails(3)).stop.wait == 3600
    assert len(fake.requests) == 1


def test_a_redirect_is_not_followed():
    with FakeWebhook(script=[REDIRECT]) as fake:
        assert "redirect" in hand_over(fake, emails(2)).stop.message
    assert len(fake.requests) == 1


def test_whoever_the_journal_holds_back_is_left_out_of_their_batch():
    journal, wanted = Journal(), emails(3)
    journal.suppressed.add(wanted[1].id)
    with FakeBraze() as fake:
        hand_over(fake, wanted, journal)
    assert [each.to for each in fake.sent] == ["p0", "p2"]


@each_fake
def test_text_from_a_log_stays_data(kind):
    name = 'a/../b?c=1#"\r\nX-Evil: {{ 1 }}%2F'
    with kind() as fake:
        hand_over(fake, [email(0, name=name)])
    assert [each.to.removesuffix("@example.com") for each in fake.sent] == [name]
    assert "x-evil" not in fake.requests[0].headers


def test_plain_http_is_for_loopback_and_a_real_braze_needs_its_campaign_ids():
    """Neither makes a call."""
    with pytest.raises(cfo.CfoError, match="https"):
        mailer_for(Delivery(mailer="webhook", url="http://mailer.invalid", key="$K"), False)
    braze = Delivery(mailer="braze", url="https://mailer.invalid", key="$K", templates={"a": "1"})
    with pytest.raises(cfo.CfoError, match=r"add templates\.b\."):
        mailer_for(braze, needs_key=False).check_templates(["a", "b"])
