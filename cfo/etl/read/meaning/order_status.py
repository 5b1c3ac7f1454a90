"""What the status of an order or a refund says, by the start of its words."""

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


def standing_of(statuses: list[str]) -> str | None:
    """One of void, unpaid, paid and unknown, or None with no status."""
    if any(map(_VOID.match, statuses)):
        return "void"
    if any(map(_UNPAID.match, statuses)) and "paid" not in statuses:
        return "unpaid"
    return "paid" if any(map(_PAID.match, statuses)) else "unknown" if statuses else None


def awaits_payment(statuses: list[str]) -> bool:
    """Return whether the order stands and is yet to be paid, as by a bank transfer."""
    unpaid = list(filter(_UNPAID.match, statuses))
    return standing_of(statuses) == "unpaid" and all(map(_PENDING.match, unpaid))


def was_given_back(statuses: list[str]) -> bool:
    """Not if the refund failed, or the dispute is open or won."""
    return not any(map(_NOT_GIVEN_BACK.match, statuses))
