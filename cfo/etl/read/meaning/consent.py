"""What a row says about consent. Only a value that is known to allow mail leaves its person free."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from cfo.base.files.delimited import folded, plain_name
from cfo.base.settings.sources import Consent, Source
from cfo.etl.read.meaning.consent_columns import is_contact_status, may_be_contact_status, role_of

MARKS_VERSION = 2  # of sql/read/consent.sql. Files read with an earlier one are read again.
OF_PEOPLE = ("signup", "contact")  # the events whose status is a person's
_KINDS = ("consent", "opted_out", "standing", "failure", "field")
_MARK = re.compile(f"\x1e({'|'.join(_KINDS)})\x1d([^\x1d\x1e]*)\x1d([^\x1e]*)")
_DATE, _LONGEST = "(a date)", 60  # as in sql/read/consent.sql


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# The first two answer the column's question. The next two mean the same in any column.
_TRUE = _set(
    "true t yes y 1 1.0 1.00 on checked ja j oui si sí sì sim tak da да ano igen evet kyllä はい 是 예 "
    "wahr vrai verdadero verdadeiro vero waar sant prawda истина ✓ ✔ ✅"
)
_FALSE = _set(
    "false f no n 0 0.0 0.00 off unchecked nein non não nao nee nej nei nie ne нет nem hay\u0131r ei いいえ "
    "否 falsch faux falso onwaar falskt fałsz ложь"
)
_WILLING = _set(
    "subscribed resubscribed optin optedin singleoptin doubleoptin confirmedoptin consented mailable "
    "emailable marketable marketingcontact notunsubscribed notoptedout notsuppressed"
)
_UNWILLING = _set(
    "unsubscribed unsubscribe unsub optout optedout notsubscribed nonsubscribed neversubscribed "
    "notoptedin noconsent cleaned bounced hardbounce hardbounced complained complaint spam suppressed "
    "blacklisted blocklisted donotemail donotcontact redacted nonmarketingcontact"
)
# In a column of opt-outs, `active` or `denied` could be said of the opt-out itself.
_GRANTED = _set(
    "given granted accepted agreed allowed approved confirmed verified active enabled ok valid explicit "
    "express subscriber aktiv actif activo ativo attivo actief angemeldet abonniert abonné suscrito"
)
_DENIED = _set("denied declined refused rejected revoked withdrawn notgiven")
_NO_OPT_OUT = _set("none null nan na never")
# A status that is about money, an email or the way to a sale says nothing of consent.
_OF_BILLING = _set(
    "trial trialing trialling intrial ontrial pastdue paid unpaid paying free freemium"
)
_END_OF_BILLING = _set(
    "canceled cancelled expired paused ended churned lapsed incomplete incompleteexpired nonrenewing"
)
_OF_OTHER_THINGS = _OF_BILLING | _set(
    "trialexpired trialended premium refunded partiallyrefunded shipped fulfilled sent delivered opened "
    "clicked softbounce softbounced deferred success successful succeeded complete completed new lead "
    "prospect customer converted registered signedup activated onboarding onboarded"
)


class Refusal(NamedTuple):
    """A value that bars its person."""

    column: str
    value: str
    is_known: bool  # to mean no, by cfo or by cfo.toml

    def __str__(self) -> str:
        """As [consent] takes it."""
        return f"{self.column}: {self.value}"


def marked_columns(source: Source) -> list[tuple[str, str]]:
    """Each column whose values travel with the source's rows, after the kind of its mark."""
    statuses = source.status or () if source.every_row in (None, *OF_PEOPLE) else ()
    return [
        *(("consent", column) for column in source.consent or ()),
        *(("opted_out", column) for column in source.opted_out or ()),
        *(("standing", column) for column in statuses if may_be_contact_status(column)),
    ]


def refusals(
    name: str, event: str | None, source: Source, consent: Consent, billing: Collection[str] = ()
) -> list[Refusal]:
    """Those among the marks of an event's name. `billing` is from `billing_columns`."""
    found = []
    for kind, column, value in _answers(name, event, source):
        allows = _by_setting(kind, column, value, consent)
        if allows is None:
            allows = _by_usual_meaning(kind, value, column in billing)
        if not allows:
            found.append(Refusal(column, value, allows is not None))
    return found


def billing_columns(names: Iterable[str]) -> set[str]:
    """The status columns in which `canceled` is said of a paid plan, since `trialing` is too."""
    return {
        column
        for name in names
        for kind, column, value in _MARK.findall(name)
        if kind == "standing" and plain_name(value) in _OF_BILLING
    }


def unused_fields(name: str) -> list[str]:
    """The sender's own fields on a provider's record whose meaning is not plain."""
    marks = _MARK.findall(name)
    return [key for kind, key, _ in marks if kind == "field" and not role_of(key, of_people=True)]


def _answers(name: str, event: str | None, source: Source) -> Iterator[tuple[str, str, str]]:
    marks = _MARK.findall(name)
    for kind, column, value in marks:
        if kind == "field":
            if role := role_of(column, of_people=True):
                yield role, column, value
            elif is_contact_status(column):
                yield "standing", column, value
        elif kind != "standing" or event in OF_PEOPLE:
            yield kind, column, value
    # Sign-ups under an unusual name, and rows read by an earlier release, have only the plain status.
    columns = source.status or []
    is_theirs = event in OF_PEOPLE and columns and all(map(may_be_contact_status, columns))
    if is_theirs and all(kind != "standing" for kind, _, _ in marks):
        for value in re.findall("\x1estatus ([^\x1e]*)", name):
            if value != "soft" and not (value == "cancelled" and source.cancelled):
                yield "standing", columns[0], value


def _by_setting(kind: str, column: str, value: str, consent: Consent) -> bool | None:
    """A bare value is not applied to a column of opt-outs, where yes and no change places."""
    forms = {_key(f"{column}: {value}"), *([] if kind == "opted_out" else [_key(value)])}
    for allows, entries in ((False, consent.no), (True, consent.yes)):
        for entry in entries:
            cut = entry[: len(column) + 2 + _LONGEST], entry[:_LONGEST]
            if _key(entry) in forms or (len(value) >= _LONGEST and forms & set(map(_key, cut))):
                return allows
    return None


def _key(text: str) -> str:
    return re.sub(r"[\s_]+", "", folded(text))


def _by_usual_meaning(kind: str, value: str, is_billing: bool) -> bool | None:
    """Whether it allows mail. Little is dropped from it, since `yes?` and `-1` are no yes."""
    word = re.sub(r"[\s_]+|(?<=[^\W\d])-(?=[^\W\d])", "", folded(value).strip("'\"").rstrip("."))
    if kind == "failure":
        return None
    if word in _WILLING or word in _UNWILLING:
        return word in _WILLING
    if kind == "opted_out":
        if word in _FALSE or word in _NO_OPT_OUT or value in ("[]", "{}", "n/a"):
            return True
        return False if word in _TRUE or value == _DATE else None
    if kind == "standing":
        if word in _OF_OTHER_THINGS or (is_billing and word in _END_OF_BILLING):
            return True
        if not word.isalpha():
            return None  # Each system has its own codes.
    if word in _TRUE or word in _GRANTED or value == _DATE:
        return True
    return False if word in _FALSE or word in _DENIED else None
