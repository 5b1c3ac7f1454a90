"""These tests run queries over files, among them the recipes that cfo offers."""

import json
import shutil

import pytest

import cfo
from cfo.etl.read.proposals import recipes
from tests.helpers import ROOT, SHARED, needs_shared, write

NINE = 1740992400  # on 3 March 2025


def with_recipe(name, files, more=""):
    for file, content in files.items():
        write(
            f"logs/{file}",
            content if isinstance(content, str) else "\n".join(map(json.dumps, content)),
        )
    text = (recipes.FOLDER / f"{name}.toml").read_text()
    assert f"recipes/{name}.toml)" in (ROOT / "docs/recipes.md").read_text()
    write("logs/cfo.toml", more + text)
    result = cfo.ingest("logs")
    return cfo.table("days").select("consumer_id", "action", "outcome").rows(), result


def test_brevo():
    def event(who, name, delay):
        return {
            "event": name,
            "email": who,
            "ts_event": NINE + delay,
            "message-id": "m",
            "tags": ["tips"],
        }

    first = [
        event("a@x.io", "request", 0),
        event("a@x.io", "delivered", 5),
        event("a@x.io", "unique_opened", 99),
    ]
    second = [
        event("b@x.io", "request", 0),
        event("b@x.io", "proxy_open", 9) | {"ts_epoch": NINE * 1000 + 9000},
    ]
    days, _ = with_recipe("brevo", {"brevo-1.jsonl": first, "brevo-2.jsonl": second})
    assert days == [("a@x.io", "tips", "open"), ("b@x.io", "tips", "ignore")]


def test_iterable_and_its_recipe_is_offered():
    def event(who, name, **more):
        fields = {"createdAt": "2025-03-03 23:00:00 -05:00", "campaignId": 7, "messageId": "m"}
        return {"email": who, "eventName": name, "dataFields": fields | more}

    events = [
        event("a@x.io", "emailSend"),
        event("a@x.io", "emailOpen", isBot=True),
        event("b@x.io", "emailSend"),
    ]
    events += [
        event("b@x.io", "emailBounce", recipientState="HardBounce"),
        event("c@x.io", "emailUnSubscribe"),
    ]
    write("logs/iterable.jsonl", "\n".join(map(json.dumps, events)))
    with pytest.raises(cfo.CfoError, match="nearest recipe:\n\n# Iterable"):
        cfo.ingest("logs")
    days, result = with_recipe("iterable", {})
    assert days == [
        ("a@x.io", "7", "ignore"),
        ("b@x.io", "none", "ignore"),
        ("c@x.io", "none", "unsubscribe"),
    ]
    assert result.last_date == "2025-03-04"


def test_a_lookup_table_with_relative_times_follows_its_files_and_its_query():
    files = {
        "offers.csv": "person,campaign_id,hours,event\n007,1,9,sent\n007,1,30,purchase\n",
        "campaigns.csv": "campaign_id;kind;starts_on\r\n1;Sale;2025-03-03\r\n",
    }
    days, _ = with_recipe("campaign_lookup", files)
    assert days == [("007", "sale", "ignore"), ("007", "none", "convert")]
    assert cfo.ingest("logs").files_read == 0
    text = (recipes.FOLDER / "campaign_lookup.toml").read_text()
    write("logs/cfo.toml", text.replace("kind as", "'x' || kind as"))
    assert cfo.ingest("logs").actions == {"none": 1, "xsale": 1}
    write("logs/offers.csv", files["offers.csv"] + "08,1,9,sent\n")
    result = cfo.ingest("logs")
    assert (result.consumers, result.rows_read) == (2, 3)


def test_one_row_per_person():
    rows = "1,5.5,1,0,0,Mens E-Mail,1,20.5\n2,9,0,1,1,No E-Mail,0,0\n"
    header = "recency,history,mens,womens,newbie,segment,conversion,spend\n"
    days, _ = with_recipe("one_row_per_person", {"hillstrom_customers.csv": header + rows})
    assert days == [("1", "mens_e_mail", "convert"), ("2", "none", "ignore")]


@needs_shared
def test_hillstrom_as_published():
    write("logs/cfo.toml", (recipes.FOLDER / "one_row_per_person.toml").read_text())
    shutil.copyfile(SHARED / "data/hillstrom_customers.csv.gz", "logs/hillstrom_customers.csv.gz")
    assert cfo.ingest("logs").consumers == 64_000
    published, emails = [0.770, 0.424], cfo.evaluate().emails
    assert [each.plain.value for each in emails] == pytest.approx(published, abs=0.002)
    # The published figures are not adjusted for the attributes, which moves them by chance alone.
    assert [each.effect.value for each in emails] == pytest.approx(published, abs=0.01)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("select persn from a", r"query failed.*persn.*only these views: a"),
        ("from 'secret.csv'", "query failed"),
        ("from read_text('logs/cfo.toml')", "query failed.*Permission"),
        ("install httpfs", "one select statement"),
        ("copy a to 'out.csv'", "one select statement"),
        ("select person::integer from a", "query failed.*Conversion"),
        ("select person as who from a", "The query gives who"),
    ],
)
def test_a_query_reads_its_files_only_and_its_errors_name_it(query, message):
    write("secret.csv", "consumer_id,timestamp,event\nb,2025-01-01,signup\n")
    write("logs/a.csv", "person,n\nx,1\n")
    write("logs/cfo.toml", f'[[sources]]\nfiles = "a.csv"\nquery = "{query}"')
    with pytest.raises(cfo.CfoError, match=rf"a\.csv \(query\): .*{message}"):
        cfo.ingest("logs")


def test_an_account_converts_its_first_sign_up_whoever_pays_or_uses_the_product():
    users = "email,account_id,signed_up_at\n" + "".join(
        f"{who}@x.io,{account},2025-03-0{day} 09:00:00\n"
        for who, account, day in (("ann", 1, 3), ("boss", 1, 4), ("cy", 2, 4))
    )
    payments = "payment_id,account_id,payer,paid_at,amount\np1,1,boss@x.io,2025-03-04 12:00:00,90\n"
    product = "email,timestamp,event\nBoss@x.io,2025-03-04 10:00:00,project_created\n"
    files = {"users.csv": users, "payments.csv": payments, "product_events.csv": product}
    days, result = with_recipe("accounts", files, 'signals.active = "project_created"\n')
    assert (result.rows_used, result.left_out) == (4, {})  # The signal lies on the account's path.
    assert days == [
        ("ann@x.io", "none", "ignore"),
        ("ann@x.io", "none", "convert"),
        ("cy@x.io", "none", "ignore"),
    ]


def test_a_header_that_no_recipe_is_for_gets_none():
    write("logs/mail.csv", "Empfänger,Zeitstempel,Ereignis\nann,2025-03-03,gesendet\n")
    with pytest.raises(cfo.CfoError, match="no column could be recognised") as raised:
        cfo.ingest("logs")
    assert "nearest recipe" not in str(raised.value)
