"""The synthetic campaign of format 2, with a row for each thing that format 3 kept in an event's name."""

import json

from . import record_2
from .fixture import FORMAT_3

START, DAY = "2025-02-19", "2025-02-20"  # before the first send, so that the past stays randomised


def lines(header, *rows):
    return "\n".join([f"email,{header}", *(f"m{n}@example.com,{row}" for n, row in rows), ""])


def stripe(number, amount, **more):
    charge = {
        "id": f"ch_{number}",
        "amount": amount,
        "currency": "usd",
        "customer": f"cus_{number}",
    }
    charge |= {"billing_details": {"email": f"m{number}@example.com"}}
    event = {"object": "event", "type": "charge.succeeded", "created": 1740063600, "livemode": True}
    return json.dumps(event | {"data": {"object": charge}} | more)


MARKED = {
    "users.csv": lines(
        "signed_up_at,status,email_disabled",
        *((n, f"{START}T05:00:00Z,active,false") for n in range(3, 12)),
        (0, f"{START}T05:00:00Z,pending,false"),
        (1, f"{START}T05:00:00Z,archived,false"),
        (2, f"{START}T05:00:00Z,active,true"),
    ),
    "mail.csv": lines(
        "timestamp,event,campaign,channel,url,status",
        (3, f"{DAY}T10:00:00Z,sent,promo-a,sms,,"),
        (4, f"{DAY}T10:00:00Z,sent,promo-a,email,,hard bounce"),
        (5, f"{DAY}T10:00:00Z,sent,promo-a,email,,"),
        (5, f"{DAY}T11:00:00Z,click,promo-a,email,https://example.com/unsubscribe,"),
    ),
    "purchases.csv": lines(
        "order_id,order_date,type,status,is_test,amount",
        (6, f"a,{DAY}T15:00:00Z,sale,voided,false,10"),
        (7, f"b,{DAY}T15:00:00Z,sale,paid,true,10"),
        (8, f"c,{DAY}T15:00:00Z,hold,paid,false,10"),
        (9, f"d,{DAY}T15:00:00Z,sale,paid,false,10"),
        (9, f"d,{DAY}T16:00:00Z,refund,paid,false,4"),
    ),
    "stripe.jsonl": f"{stripe(10, 700)}\n{stripe(11, 700, livemode=False)}\n",
}

if __name__ == "__main__":
    record_2.main(FORMAT_3, MARKED)
