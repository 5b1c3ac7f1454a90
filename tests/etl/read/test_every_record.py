"""Every record of a provider is counted, and any about consent is reported. All payloads are
invented.
"""

import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cfo
from cfo.etl.read.meaning.providers import exports
from tests.etl.read.provider_logs import START, WRITERS
from tests.etl.read.test_orders import charge, shopify
from tests.helpers import write

WHO = "ann@example.com"
MAIL = {
    name: WRITERS[key](WHO, START, "delivered", "news", "m1")
    for name, key in {
        "SendGrid": "sendgrid",
        "Amazon SES": "ses",
        "Mailgun": "mailgun",
        "Postmark": "postmark",
        "Klaviyo": "klaviyo",
        "Customer.io": "customerio",
        "Segment": "segment",
    }.items()
}
OPEN = {"action": "open", "timestamp": START.isoformat()}
ONE_RECORD = MAIL | {
    "Braze": {"event_type": "users.messages.email.Send", "time": 1740787200}
    | {"user": {"user_id": "u1"}},
    "HubSpot": {"portalId": 1, "recipient": WHO, "type": "SENT", "created": 1740787200000},
    "Mailchimp": {"emails": [{"email_address": WHO, "activity": [OPEN]}]},
    "Shopify": shopify("ann", 1, "5", "2025-03-03 10:00"),
    "Stripe": charge("ann", 500),
}
KNOWN = 60  # more records than are sampled, so that the unknown ones come after the sample

keys = st.sampled_from(["id", "type", "event", "email", "customer", "status", "time", "x", "user"])
values = st.recursive(
    st.none() | st.booleans() | st.integers(0, 99) | st.sampled_from(["", "a", "bo@example.com"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=2),
    max_leaves=3,
)
strangers = st.dictionaries(keys, values, max_size=4)
refusals = st.sampled_from(
    [
        {"marketing_consent": "withdrawn"},
        {"preferences": {"emailOptOut": True}},
        {"state": "unsubscribed"},
        {"accepts_marketing": False},
        {"note": json.dumps({"subscribed": False})},
    ]
)


def test_every_provider_of_json_is_tried():
    assert set(ONE_RECORD) == {export.name for export in exports() if export.records}


@pytest.mark.parametrize("provider", ONE_RECORD)
@settings(max_examples=2, phases=[Phase.generate])  # Each try of a shrink would be an ingest.
@given(others=st.lists(strangers, min_size=40, max_size=40), refusal=refusals)
def test_each_record_is_counted_and_one_about_consent_is_reported(provider, others, refusal):
    records = [*[ONE_RECORD[provider]] * KNOWN, *others, {"who": "bo@example.com"} | refusal]
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, "logs/records.jsonl"), "\n".join(map(json.dumps, records)) + "\n")
        write(Path(folder, "logs/cfo.toml"), "max_rejects = 0.9")
        result = cfo.ingest(Path(folder, "logs"), workspace=Path(folder, "work"))
    assert [said.split(",")[0] for said in result.files.values()] == [provider]
    assert result.rows_used + sum(result.left_out.values()) == len(records)
    assert any("speak of consent" in each for each in result.doubts)
