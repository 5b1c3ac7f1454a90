"""Decide from its statuses whether an order was paid, and whether a refund was given.

A status arrives in lower-case words, as `plain_status` in sql/macros/cells.sql leaves it. Each
pattern matches the start of one. WooCommerce puts "wc" before its statuses.
"""

import re

_VOID = re.compile(
    "cancel|void|refunded|fully refunded|charge ?back|charged back|returned|fraud|test|trash|"
    "deleted|wc (cancel|refund)|reversed|(dispute )?lost"
)
_UNPAID = re.compile(
    "(wc )?(fail|pend|unpaid|not paid|declin|expir|draft|abandon|await|on hold|incomplete|"
    "reject|denied|error|payment (fail|pend|due)|requires|past due|uncollect|checkout draft|"
    "authori[sz]|uncaptured|hold|held|overdue|trialing|in trial|auto draft|blocked)"
)
_PENDING = re.compile(  # Of the unpaid orders, those whose money is still expected.
    "(wc )?(pend|unpaid|not paid|await|on hold|payment (pend|due)|authori[sz]|uncaptured|hold|held)"
)
_PAID = re.compile(
    "(wc )?(paid|complet|succe|fulfil|ship|deliver|partial|process|captur|confirm|"
    "settl|closed|approv|activ|ok|done|sent|dispatch)"
)
_NOT_GIVEN_BACK = re.compile(
    "fail|cancel|void|reject|declin|denied|error|draft|won|reversed|warning|needs response|"
    "under review|pending approval|request"
)


def payment_state(statuses: list[str]) -> str | None:
    """Return "void", "unpaid", "paid" or "unknown" for an order, or None if it has no status."""
    if any(map(_VOID.match, statuses)):
        return "void"
    if any(map(_UNPAID.match, statuses)) and "paid" not in statuses:
        return "unpaid"
    if any(map(_PAID.match, statuses)):
        return "paid"
    return "unknown" if statuses else None


def awaits_payment(statuses: list[str]) -> bool:
    """Return whether the order stands and is yet to be paid, as by a bank transfer."""
    unpaid = list(filter(_UNPAID.match, statuses))
    return payment_state(statuses) == "unpaid" and all(map(_PENDING.match, unpaid))


def was_given_back(statuses: list[str]) -> bool:
    """Return whether a refund's money went back.

    It did not if the refund failed, or if it is a dispute that is open or was won.
    """
    return not any(map(_NOT_GIVEN_BACK.match, statuses))
