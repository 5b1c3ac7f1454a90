"""Tables of shops and warehouses that are recognised by their columns. `a|b` is a, or else b."""

from collections.abc import Iterable
from typing import Any

from cfo import sql
from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source

# The name for people, the columns that give it away, and what they hold. None: it holds no event.
_TABLES: list[tuple[str, str, dict[str, Any] | None]] = [
    (
        "Shopify orders",
        "name financial_status lineitem_quantity",
        {"consumer": "Email", "time": ["Created at"], "every_row": "convert", "order": ["Name"]}
        | {"amount": ["Total"], "status": ["Financial Status"], "alias": []},
    ),
    (
        "Stripe payments",
        "id amount amount_refunded captured customer_email",
        {"consumer": "Customer Email", "alias": [], "every_row": "convert", "order": ["id"]}
        | {"time": ["Created date (UTC)|Created (UTC)|created"], "timezone": "UTC"}
        | {"status": ["Status", "Dispute Status"]},
    ),
    (
        "Shopify customers",
        "email accepts_email_marketing total_spent",
        {"consumer": "Email", "every_row": "contact"},
    ),
    (
        "Klaviyo events",
        "person_id campaign_id flow_id datetime type",
        {"consumer": "person_id", "time": ["datetime"], "event": "type", "timezone": "UTC"}
        | {"type": ["property_campaign_name", "campaign_id", "flow_id", "flow_message_id"]}
        | {"message": ["flow_message_id|campaign_id|flow_id"], "amount": ["property_value"]}
        | {"status": ["property_bounce_type"], "url": ["property_url"], "order": []}
        | {"machine": ["property_machine_open", "property_bot_click"]},
    ),
    (
        "Mailchimp members",
        "id list_id email_address timestamp_signup",
        {"consumer": "id", "alias": ["email_address"], "every_row": "signup", "timezone": "UTC"}
        | {"time": ["timestamp_signup|timestamp_opt"]},
    ),
    (
        "Mailchimp activity",
        "action campaign_id member_id timestamp _fivetran_synced",
        {"event": "action", "type": [], "message": ["campaign_id"], "timezone": "UTC"},
    ),
    (
        "Mailchimp automation activity",
        "action automation_email_id member_id timestamp",
        {"event": "action", "type": [], "message": ["automation_email_id"], "timezone": "UTC"},
    ),
    ("Mailchimp campaigns", "id title send_time _fivetran_synced", None),
    ("Klaviyo metrics", "id name integration_id _fivetran_synced", None),
    (
        "Klaviyo people",
        "id email _fivetran_synced created",
        {"consumer": "id", "alias": ["email"], "every_row": "contact"},
    ),
    (
        "Mailchimp unsubscribes",
        "campaign_id member_id list_id timestamp _fivetran_synced",
        {"every_row": "unsubscribe", "type": [], "timezone": "UTC"},
    ),
]
LIKE_ANY_TABLE = ("Klaviyo people", "Klaviyo metrics")  # Their columns alone prove little.
MAILCHIMP_SENDS = Source(
    files=["*campaign_recipient.*", "*campaign.*"],
    query=sql.text("read/providers/mailchimp_sends"),
    timezone="UTC",
)
BUILT_IN_QUERIES = (MAILCHIMP_SENDS,)


def known_table(columns: Iterable[str]) -> tuple[str, dict[str, Any] | None] | None:
    has = set(map(plain_name, columns))
    found = (
        (name, roles)
        for name, signs, roles in _TABLES
        if set(map(plain_name, signs.split())) <= has
    )
    return next(found, None)
