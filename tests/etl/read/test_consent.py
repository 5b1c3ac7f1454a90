"""Only a value that is known to be a yes may allow mail. All people and payloads are invented."""

from pathlib import Path

import pytest

import cfo
from cfo.base.settings.sources import Consent, Source
from cfo.etl.read.meaning.consent import Word, verdicts
from cfo.etl.read.meaning.consent_columns import looks_like_consent, role_of
from tests.etl.read.test_meanings import (
    LIVE,
    braze,
    customerio,
    hubspot,
    ingest,
    mailgun,
    may_mail,
    paths,
    sendgrid,
)
from tests.helpers import write

AT = "2025-03-03T12:00:00Z"


def said(result, start="These values"):
    return next((doubt for doubt in result.doubts if doubt.startswith(start)), "")


def table(header, **cells):
    return f"email,{header}\n" + "\n".join(f"{who}@,{cell}" for who, cell in cells.items())


def names(prefix, last):
    return {f"{prefix}{n}" for n in range(1, last + 1)}


@pytest.mark.parametrize(
    ("role", "headers"),
    [
        (
            "consent",
            "MARKETING_CONSENT,Accepts Email Marketing,marketable,hs_marketable_status,Newsletter,optIn,"
            "emailoptin,gdpr_consent,can_email,allow_marketing_emails,emails_enabled,email_subscribe,"
            "Email Subscription Status,customer.email_marketing_consent.state,Einwilligung,"
            "attributes.subscriptions.email.marketing.consent,receive_newsletter,ok_to_email",
        ),
        (
            "opted_out",
            "email_disabled,DNC,HasOptedOutOfEmail,hs_email_optout,Unsubscribed from all email,no_email,"
            "Do Not Email,do_not_contact__c,emailBlacklisted,unsub_time,opted_out_at,is_suppressed,"
            "spam_reported,complained_at,has_hard_bounced,consent_withdrawn_at,Désabonné,no_marketing",
        ),
        (
            None,
            "sms_consent,sms_marketing_consent.state,Accepts SMS Marketing,cookie_consent,do_not_call,"
            "email_marketing_consent.opt_in_level,consent_updated_at,email,email_type,plan,state,"
            "marketing_channel,unsubscribe_url,order_status,subscription,email_no,blocked",
        ),
    ],
)
def test_the_role_of_a_column(role, headers):
    assert {h: role_of(h, True) for h in headers.split(",")} == dict.fromkeys(
        headers.split(","), role
    )


def test_what_only_looks_like_consent():
    like = "gdpr,double_opt_in,email_verified,lawful_basis,Werbung erlaubt,email_and_sms_consent,Estado"
    assert [h for h in like.split(",") if role_of(h, True) or not looks_like_consent(h)] == []
    unlike = (
        "plan,company_id,activated_at,email_type,marketing_channel,sms_opt_in,subscriber_id,history"
    )
    assert list(filter(looks_like_consent, unlike.split(","))) == []
    assert role_of("newsletter") is role_of("email_accepted") is None  # of a send


def test_only_a_known_yes_allows_mail_and_settings_decide_the_rest():
    long = "yes but only about the order that I placed and about nothing else at all please"
    files = {
        "crm.csv": table(
            "marketing_consent",
            ok1="Given.",
            ok2=" JA ",
            ok3="",
            ok4="2025-01-01 10:00",
            ok5="NULL",
            ok6="Sí",
            no1="Denied",
            no2="Nein",
            odd1="Später",
            odd2="später",
            odd3="2",
            odd4=long,
            odd5="-1",
            odd6="yes?",
        ),
        "flags.csv": table(
            "email_disabled",
            ok7="FALSE",
            ok8="non",
            ok9="0000-00-00",
            no3="oui",
            no4=AT,
            odd7="später",
        ),
    }
    everyone = " ".join(names("ok", 9) | names("no", 4) | names("odd", 7))
    message = said(ingest(everyone, files))
    assert may_mail() == names("ok", 9)
    assert "'später' in 'marketing_consent' of crm.csv (2 rows)" in message
    assert "'später' in 'email_disabled' of flags.csv (1 row)" in message
    assert "'2' in" in message and "[consent]" in message and "denied" not in message

    cfo.forget("2025-03-06")
    Path("logs/crm.csv").unlink()  # A setting needs no file.
    settings = f'[consent]\nyes = ["Später", "marketing_consent: 2"]\nno = [-1, "yes?", "{long}"]'
    message = said(ingest(everyone, {}, settings))
    assert may_mail() == names("ok", 9) | names("odd", 3)
    assert message.count(" row") == 1 and 'no = ["email_disabled: später"]' in message


def test_a_contacts_status_suppresses_and_that_of_a_plan_an_order_or_an_email_does_not():
    def users(header, **cells):
        return table(f"signed_up_at,{header}", **{k: f"{AT},{v}" for k, v in cells.items()})

    files = {
        "a.csv": users("status", ok1="Active", no1="pending", no2="cancelled", no3="3"),
        "b.csv": users("subscription_status", ok2="trialing", ok3="canceled", ok4="past_due"),
        "c.csv": users("payment_status,cancelled_at", ok5=f"failed,{AT}"),
        "members.csv": table(
            "Member Status,updated_at", ok6=f"subscribed,{AT}", no4=f"archived,{AT}"
        ),
        "orders.csv": table("order_date,status", ok7=f"{AT},pending"),
        "app.csv": table(
            "time,event,status", no5=f"{AT},signup,awaiting opt-in 2", ok8=f"{AT},sent,queued"
        ),
    }
    message = said(ingest("ok6 ok7 ok8 no4", files))
    assert may_mail() == names("ok", 8)
    assert message.count("(1 row)") == 5


def test_consent_in_json():
    def order(who, **more):
        fixed = {"id": who, "financial_status": "voided", "total_price": "5", "line_items": []}
        return fixed | {"email": f"{who}@", "created_at": AT} | more

    def state(word):
        return {"email_marketing_consent": {"state": word, "opt_in_level": "single_opt_in"}}

    def identify(who, **traits):
        call = {"type": "identify", "messageId": who, "userId": who, "timestamp": AT}
        return call | {"traits": {"email": f"{who}@"} | traits}

    def profile(who, word):
        return {
            "email": f"{who}@",
            "a": {"subscriptions": {"email": {"marketing": {"consent": word}}}},
        }

    def member(who, word):
        fixed = {"id": who, "list_id": "l", "timestamp_signup": AT}
        return fixed | {"email_address": f"{who}@", "status": word}

    sms = {"sms_marketing_consent": {"state": "not_subscribed"}}
    files = {
        "shop.json": [
            order("ok1", customer=state("subscribed"), buyer_accepts_marketing=False),
            order("ok2"),
            order("no1", customer=state("pending")),
            order("no2", buyer_accepts_marketing=False),
        ],
        "buyers.json": [
            {
                "customers": [
                    {"email": "ok3@", "created_at": AT} | state("subscribed") | sms,
                    {"email": "no3@", "created_at": AT} | state("not_subscribed") | sms,
                ]
            }
        ],
        "segment.json": [
            identify("ok4", unsubscribed=False, sms_opt_in=False, gdpr="x", status="trialing"),
            identify("no4", emailOptIn=False),
            identify("no5", consent={"email": "refusé"}),
            identify("no6", unsubscribed=True),
        ],
        "profiles.json": [profile("ok5", "SUBSCRIBED"), profile("no7", "NEVER_SUBSCRIBED")],
        "list.json": [{"members": [member("ok6", "subscribed"), member("no8", "transactional")]}],
    }
    result = ingest(" ".join(names("ok", 5) | names("no", 7)), files)
    assert may_mail() == names("ok", 6)
    assert "'refusé' in 'consent.email' of segment.json" in said(result)
    assert "'gdpr' of segment.json" in said(result, "These columns look like consent")


def test_an_unknown_failure_suppresses_and_is_named_and_a_passing_one_suppresses_nobody():
    def ses(who, kind):
        bounce = {
            "bounceType": kind,
            "timestamp": AT,
            "bouncedRecipients": [{"emailAddress": f"{who}@"}],
        }
        return {"eventType": "Bounce", "mail": {}, "bounce": bounce}

    def postmark(who, kind):
        return {"RecordType": "Bounce", "Type": kind, "Email": f"{who}@", "BouncedAt": AT}

    files = {
        "hubspot.json": [
            hubspot("ok1", "DROPPED", dropReason="INVALID_FROM_ADDRESS"),
            hubspot("ok2", "SUPPRESSED", suppressedReason="RECIPIENT_FATIGUE_SUPPRESSED"),
            hubspot("ok3", "BOUNCE", category="DNS_FAILURE", status="0"),
            hubspot("no1", "DROPPED", dropReason="ADDRESS_LIST_BOMBED"),
            hubspot("no2", "BOUNCE", category="POLICY", status="550"),
            hubspot("odd1", "DROPPED", dropReason="NEW_RULE"),
            hubspot("odd2", "BOUNCE", category="ODD", status="550"),
        ],
        "sendgrid.json": [
            sendgrid("ok4", "dropped", reason="Recipient List over Package Quota"),
            sendgrid("odd3", "dropped", reason="Legal hold"),
        ],
        "ses.json": [ses("ok5", "Transient"), ses("odd4", "Undetermined")],
        "postmark.json": [postmark("ok6", "AutoResponder"), postmark("odd5", "Unknown")],
        "mailgun.json": [mailgun("ok7", severity="temporary"), mailgun("odd6", severity="final")],
        "cio.json": [
            customerio("ok8", "email", "undeliverable", failure_message="Message limit reached"),
            customerio("odd7", "email", "failed", failure_message="Legal hold"),
        ],
        "braze.json": [
            braze(
                "ok9", "behaviors.subscription.GlobalStateChange", subscription_status="Opted In"
            ),
            braze(
                "odd8", "behaviors.subscription.GlobalStateChange", subscription_status="Pending"
            ),
        ],
    }
    message = said(ingest(" ".join(names("ok", 9) | names("no", 2) | names("odd", 8)), files))
    assert may_mail() == names("ok", 9)
    assert message.count("(1 row)") == 8
    assert "'new_rule' in 'dropReason' of hubspot.json" in message


def test_an_unused_column_is_named_by_its_name_or_its_values_until_it_is_listed():
    files = {"users.csv": table("signed_up_at,gdpr,stage,plan", a=f"{AT},1,Opted out,pro")}
    start = "These columns look like consent"
    assert "mailed: 'gdpr' of users.csv, 'stage' of users.csv. " in said(ingest("", files), start)
    assert not said(
        ingest("", {}, '[[sources]]\nfiles = "users.csv"\nunused = ["gdpr", "stage"]'), start
    )


def test_a_setting_for_no_outranks_one_for_yes():
    both = Consent(yes=["later"], no=["optin: later"])
    word = Word("signup", answers=[{"role": "consent", "header": "OptIn", "value": "later"}])
    assert verdicts(word, "signup", Source(files=["a"]), both) == [("OptIn", "later", False, 0)]


def test_a_firms_own_table_from_a_pipeline_is_not_a_providers():
    rows = f"id,_fivetran_synced,created,email\n7,{AT},{AT},a@x.io\n8,{AT},2025-03-05,end@x.io\n"
    write("logs/users.csv", rows)
    write("logs/person.csv", rows.replace("7,", "01H,").replace("8,", "01J,"))
    write("logs/cfo.toml", f'identify_by = "email"\n{LIVE}')
    cfo.ingest("logs")
    assert set(paths()) == {"a"}


def test_a_click_on_an_automation_answers_no_campaign_and_its_bounce_suppresses():
    header = "action,automation_email_id,member_id,timestamp,bounce_type"
    files = {
        "mail.json": [sendgrid("a", "processed")],
        "automation_recipient_activity.csv": f"{header}\nclick,1,a@,2025-03-03 13:00,\nbounce,1,b@,{AT},hard",
    }
    ingest("a b", files)
    assert paths()["a"].startswith("ne/ignore")
    assert may_mail() == {"a"}


def test_a_bounce_in_a_column_of_its_own():
    sent = "news,2025-03-03 09:00"
    files = {
        "messages.csv": table(
            "campaign,sent_at,bounced_at,bounce_type",
            ok1=f"{sent},,",
            ok2=f"{sent},2025-03-03 09:01,soft",
            no1=f"{sent},2025-03-03 09:01,",
        ),
        "crm.csv": table("email_bounced", ok1="false", no2="true"),
        "users.csv": table("signed_up_at,unsubscribed_at", ok3=f"{AT},", no3=f"{AT},{AT}"),
    }
    ingest("ok1 ok2 no1 no2", files)
    found = paths()
    assert [found[who][:2] for who in ("ok1", "ok2", "no1")] == ["ne", "- ", "- "]
    assert may_mail() == names("ok", 3)
