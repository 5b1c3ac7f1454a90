"""Test whom a mailer's refusal is blamed on, and that everyone else still gets their email."""

import json
from dataclasses import replace

import pytest

from cfo.mailers import courier
from cfo.mailers.customerio import ulid_of
from cfo.mailers.messages import Outcome
from tests.mailers.fakes import ERROR_BEFORE, FAKES, FakeBraze, FakeKlaviyo, FakeWebhook, Fault
from tests.mailers.handing import DATE, email, emails, hand_over


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(courier, "FIRST_PAUSE", 0.001)


@pytest.mark.parametrize("kind", FAKES, ids=lambda kind: kind.name)
@pytest.mark.parametrize("fault", [Fault(404), Fault(400, text="No such campaign_id")])
def test_a_wrong_setting_refuses_nobody_for_good_and_takes_few_calls(kind, fault):
    with kind(on_request=lambda _: fault) as fake:
        journal = hand_over(fake, emails(100))
    assert len(fake.requests) == 6 and not journal.having(Outcome.REFUSED)
    assert "'welcome'" in journal.stop.message and "templates" in journal.stop.message


def test_a_wrong_template_does_not_hold_up_another_type():
    def refuse_tips(request):
        return Fault(400, text="No such campaign") if b"tips" in request.body else None

    wanted = [email(n, "tips") for n in range(60)] + [email(n) for n in range(60, 120)]
    with FakeBraze(on_request=refuse_tips) as fake:
        journal = hand_over(fake, wanted)
    assert [each.action for each in fake.sent] == ["welcome"] * 60
    assert "'tips'" in journal.stop.message


@pytest.mark.parametrize(
    ("status", "text", "is_final"),
    [
        (422, '{"error": "invalid_recipient"}', True),
        (400, "Mailbox p0@example.com is full", True),
        (410, "User not found", True),
        (404, "User not found", False),
        (400, "Invalid email template", False),
        (400, "", False),
        (422, f"Field required in {{'id': '{email(0).id}', 'email': 'p0@example.com'}}", False),
    ],
)
def test_only_an_answer_that_blames_the_recipient_is_final(status, text, is_final):
    with FakeWebhook([Fault(status, text=text)]) as fake:
        journal = hand_over(fake, [email(0)])
    assert journal.having(Outcome.REFUSED if is_final else Outcome.NOT_TAKEN)


@pytest.mark.parametrize("fault", [ERROR_BEFORE, Fault(400)])
def test_six_who_fail_and_sort_first_do_not_hold_up_the_rest(fault):
    first = {f"p{n}" for n in range(6)}
    with FakeWebhook(on_request=lambda r: r.json["consumer_id"] in first and fault) as fake:
        hand_over(fake, emails(56))
    assert {each.to for each in fake.sent} == {f"p{n}" for n in range(6, 56)}


@pytest.mark.parametrize(
    ("error", "refused", "unknown"),
    [
        ({"type": "not found", "input_array": "recipients", "index": 1}, [1], []),
        ("No user has the external id 'p2'", [2], []),
        ({"external_user_id": "p0", "message": "no such user"}, [0], []),
        ("The campaign is paused", [], [0, 1, 2]),
    ],
)
def test_errors_inside_brazes_success_count(error, refused, unknown):
    wanted, text = emails(3), json.dumps({"message": "success", "errors": [error]})
    with FakeBraze([Fault(201, text=text)]) as fake:
        journal = hand_over(fake, wanted)
    assert journal.having(Outcome.REFUSED) == {wanted[n].id for n in refused}
    assert journal.having(Outcome.LOST) == {wanted[n].id for n in unknown}
    assert len(fake.requests) == 1


def test_a_bulk_call_never_holds_an_id_twice():
    with FakeKlaviyo() as fake:
        hand_over(fake, [email(0), *emails(1001)])
    assert len(fake.sent) == 1001 and set(fake.statuses) == {202}


def test_customer_io_knows_a_repeat_on_another_date():
    assert ulid_of(email(0)) == ulid_of(replace(email(0), date=DATE.replace(day=11)))
    assert ulid_of(email(0)) != ulid_of(email(1))
