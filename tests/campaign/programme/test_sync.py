"""These tests check that a fake mailer holds the right people, and that cfo's own emails spare them."""

import shutil

import pytest

import cfo
from cfo.campaign.programme import syncing
from tests.campaign.delivery import running
from tests.campaign.programme.lists import NEWS, add, address, held, ids, on, said, set_up, signups
from tests.helpers import places_holding, write, write_log
from tests.mailers.fake_lists import KEEPERS, KeepingBraze, KeepingKlaviyo, KeepingWebhook
from tests.mailers.fakes import ERROR_BEFORE, LIMITED, LOST_ANSWER, FakeSendGrid, Fault

HALF = f"{NEWS}holdout = 0.5\nuntil = 2025-03-20\n"


def names(kind, people):
    """Return the ids or the addresses by which this kind of mailer knows these people."""
    return set(map(address, people) if kind is KeepingKlaviyo else people)


@pytest.mark.parametrize("kind", KEEPERS, ids=lambda kind: kind.name)
def test_a_mailer_holds_just_the_held_through_faults_and_gains_no_contact(kind):
    known = names(kind, ids(290, 20))
    with kind(known, script=[LIMITED, LOST_ANSWER, ERROR_BEFORE, Fault(429, wait=0)]) as fake:
        set_up(HALF + fake.settings, 300)
        dry_run = cfo.holdouts(now=on(0), dry_run=True)
        assert not fake.requests and "cfo_holdout_news" in " ".join(dry_run.calls)
        result = cfo.holdouts(now=on(0))
        assert fake.held("news") == names(kind, held()) & known and not result.has_failures
        assert result.synced + result.not_found == dry_run.synced == len(held())
        assert "cfo_holdout_news" in result.holdouts[0].filter and fake.key not in str(dry_run)
        assert cfo.holdouts(now=on(0)).synced == 0

        add("new", signups(ids(10, 300), on(1)))
        assert cfo.holdouts(now=on(2)).synced == len(held() & set(ids(10, 300))) > 0
        assert fake.held("news") == names(kind, held()) & known
        cfo.holdouts(now=on(18))
        assert fake.held("news") == set() and fake.people == known and not fake.sent
        calls = len(fake.requests)
        cfo.holdouts(now=on(19))
        assert len(fake.requests) == calls


class Killed(BaseException):
    pass


def test_whoever_was_held_by_a_killed_run_is_still_released(monkeypatch):
    def kill(*_):
        raise Killed

    with KeepingBraze(ids(200)) as fake:
        set_up(HALF + fake.settings)
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(
                syncing.HoldoutSync, "_confirm", lambda _, place, done, is_held: done and kill()
            )
            cfo.holdouts(now=on(0))
        assert fake.held("news") == held() != set()
        write("logs/cfo.toml", fake.settings)
        cfo.holdouts(now=on(1))
    assert fake.held("news") == set()


def test_people_are_released_though_the_webhooks_address_has_changed():
    with KeepingWebhook(ids(50)) as fake:
        set_up(HALF + fake.settings, 50)
        assert cfo.holdouts(now=on(0)).synced == len(fake.held("news")) > 0
        write("logs/cfo.toml", HALF + fake.settings.replace(fake.url, f"{fake.url}/v2"))
        cfo.holdouts(now=on(18))
    assert fake.held("news") == set()


def test_an_outage_waits_for_the_next_run_and_a_bad_name_or_key_is_named():
    with KeepingBraze(ids(200), on_request=lambda _: ERROR_BEFORE) as fake:
        set_up(HALF + fake.settings)
        result = cfo.holdouts(now=on(0))
        assert (result.waiting, result.has_failures) == (len(held()), True) and "500" in said(
            result
        )
        fake.on_request = lambda _: Fault(401, text=fake.key)
        with pytest.raises(cfo.CfoError, match=r"refused the key \(HTTP 401 \*\*\*\)"):
            cfo.holdouts(now=on(0))
        fake.on_request, fake.refused = None, {min(held())}
        assert cfo.holdouts(now=on(0)).waiting == 1
        assert fake.held("news") == held() - fake.refused


def test_klaviyo_gets_one_list_which_outlasts_a_lost_answer_a_lost_workspace_and_an_erasure():
    with KeepingKlaviyo(map(address, ids(400)), script=[None, LOST_ANSWER]) as fake:
        set_up(HALF + fake.settings, 400)
        cfo.holdouts(now=on(0))
        assert len(fake.lists) == 1 and len(fake.held("news")) > 150
        fake.lists.clear()  # Someone deletes it.
        cfo.holdouts(now=on(0))
        assert fake.held("news") == set(map(address, held()))

        shutil.rmtree("cfo-work")
        write("logs/cfo.toml", HALF.replace("0.5", "0.2") + fake.settings)
        cfo.ingest("logs")
        cfo.holdouts(now=on(1))
        assert fake.held("news") == set(map(address, held())) and len(held()) < 110
        gone = address(min(held()))
        cfo.erase(gone)
        cfo.holdouts(now=on(18))
        assert fake.held("news") == set() and places_holding(gone) == []


def test_a_replay_never_reaches_a_real_mailer_and_sendgrid_goes_by_the_table():
    set_up(f'{HALF}[delivery]\nmailer = "klaviyo"\nkey = "$PATH"\n', 20)
    with pytest.raises(cfo.CfoError, match="never change a real mailer"):
        cfo.holdouts(now=on(0))
    with FakeSendGrid() as fake:
        write("logs/cfo.toml", HALF + fake.settings)
        result = cfo.holdouts(now=on(0))
    assert (result.drawn, fake.requests) == (20, []) and "cfo export holdouts" in result.holdouts[
        0
    ].filter


def test_a_run_keeps_the_holdouts_of_a_firm_with_no_drip(caplog):
    with KeepingWebhook(ids(50)) as fake:
        set_up(HALF + fake.settings, 50)
        assert cfo.run("logs", now=on(0), dry_run=True).holdouts.drawn == 50 and not fake.requests
        result = cfo.run("logs", now=on(0))
    assert (result.holdouts.drawn, result.decided, result.has_failures) == (50, 0, False)
    assert "spares nobody until it has its filter. Have the receiver" in caplog.text
    assert fake.held("news") == held() != set()


def test_cfos_own_emails_obey_every_holdout_and_come_back_as_its_own():
    streams = (
        '[streams.all]\nlabels = "*"\nholdout = 0.3\n[streams.b]\nlabels = "b"\nholdout = 0.5\n'
    )
    people = ids(40)
    with KeepingWebhook(people) as fake:
        running.set_up(fake, running.signups(*people), streams)
        first = {who for who, _ in running.run(fake, "10T10:00")[0]}
        assert first == set(people) - held("all") == set(people) - fake.held("all")
        write_log("logs/b.csv", [[who, "2025-03-10 10:01", "sent", "Flow 1"] for who in first])
        assert {who for who, _ in running.run(fake, "11T10:00")[0]} == first - held("b") != first
    assert cfo.ingest("logs").actions["a"] == len(first)
    options = cfo.explain(min(first & held("b"))).options
    assert {each.action: each.barred_by for each in options}["b"] == "in a stream's holdout"
    assert cfo.evaluate().waiting == len(first - held("b"))


def test_a_send_list_spares_and_draws_newcomers_and_drops_whoever_has_since_been_held():
    people, everything = ids(40), '[streams.all]\nlabels = "*"\nholdout = 0.5\n'

    def mailed():
        return set(cfo.decide("2025-03-10", algo="daily").sends.filter(action="a")["consumer_id"])

    add("a", signups(people[:20], "2025-03-10 05:00"), running.SETTINGS)
    assert mailed() == set(people[:20])
    write("logs/cfo.toml", running.SETTINGS + everything)
    cfo.holdouts(now="2025-03-10T06:00")
    add("b", signups(people[20:], "2025-03-10 07:00"))
    assert mailed() == set(people) - held("all") and cfo.table("holdouts").height == 40
