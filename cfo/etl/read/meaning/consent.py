"""What a row says about consent. Only a value that is known to allow mail leaves its person free."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from cfo.base.files.delimited import folded, plain_name
from cfo.base.settings.sources import Consent, Source
from cfo.etl.read.meaning.consent_columns import (
    is_contact_status,
    looks_like_consent,
    may_be_contact_status,
    role_of,
)

OF_PEOPLE = ("signup", "contact")  # the events whose status is a person's
# How much a yes or a "not yet" says. `active` answers `pending`, but not an unticked box.
OF_AN_ACCOUNT, OF_MAIL = 1, 2
_DATE, _LONGEST = "(a date)", 60  # as in sql/macros/consent.sql
_PENDING = re.compile("pending|awaiting|(un|not)(confirmed|verified)")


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
_NOT_YET = _set(
    "notsubscribed nonsubscribed neversubscribed notoptedin noconsent notgiven nonmarketingcontact "
    "transactional"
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


class Word(NamedTuple):
    """A log's own name for an event, with what the row's other cells say."""

    name: str
    statuses: list[str] | None = None
    kind: str | None = None
    is_test: bool = False
    is_other_channel: bool = False
    is_unsubscribe_link: bool = False
    answers: list[dict[str, str]] | None = None  # each with its role, header and value

    def __str__(self) -> str:
        answers = (f"{each['header']}: {each['value']}" for each in self.answers or ())
        return ", ".join([self.name, *(f"status {each}" for each in self.statuses or ()), *answers])


class Verdict(NamedTuple):
    """On one value about consent."""

    column: str
    value: str
    allows: bool | None  # None: neither cfo nor cfo.toml knows, so it bars
    level: int  # of a yes or a "not yet", else 0

    def __str__(self) -> str:
        """As [consent] takes it."""
        return f"{self.column}: {self.value}"


def verdicts(
    word: Word, event: str | None, source: Source, consent: Consent, billing: Collection[str] = ()
) -> list[Verdict]:
    """`billing` is from `billing_columns`."""
    found = []
    for role, column, value in _answers(word, event, source):
        allows = by_setting = _by_setting(role, column, value, consent)
        if allows is None:
            allows = _by_usual_meaning(role, value, column in billing)
        level = _level(role, _plain(value), bool(allows), bool(by_setting))
        found.append(Verdict(column, value, allows, level))
    return found


def _level(role: str, word: str, allows: bool, is_set: bool) -> int:
    if role not in ("consent", "standing"):
        return 0
    if allows:
        if role == "consent" or word in _WILLING:
            return OF_MAIL
        return OF_AN_ACCOUNT * (is_set or word in _GRANTED or word in _TRUE)
    if _PENDING.match(word):
        return OF_MAIL if role == "consent" else OF_AN_ACCOUNT
    return OF_MAIL * (word in _NOT_YET or (role == "consent" and word in _FALSE))


def billing_columns(words: Iterable[Word]) -> set[str]:
    """The status columns in which `canceled` is said of a paid plan, since `trialing` is too."""
    return {
        answer["header"]
        for word in words
        for answer in word.answers or ()
        if answer["role"] == "standing" and plain_name(answer["value"]) in _OF_BILLING
    }


def unused_fields(word: Word) -> list[str]:
    """The sender's own fields on a provider's record whose meaning is not plain."""
    keys = (answer["header"] for answer in word.answers or () if answer["role"] == "field")
    return [key for key in keys if not role_of(key, of_people=True)]


def mentions(word: Word) -> list[str]:
    """Return what a provider's record says of consent, in places that cfo does not read."""
    keys = (answer["header"] for answer in word.answers or () if answer["role"] == "mention")
    return list(dict.fromkeys(filter(looks_like_consent, keys)))


def _answers(word: Word, event: str | None, source: Source) -> Iterator[tuple[str, str, str]]:
    answers = [(each["role"], each["header"], each["value"]) for each in word.answers or ()]
    for role, column, value in answers:
        if role == "field":
            if meant := role_of(column, of_people=True):
                yield meant, column, value
            elif is_contact_status(column):
                yield "standing", column, value
        elif role != "mention" and (role != "standing" or event in OF_PEOPLE):
            yield role, column, value
    # Sign-ups under an unusual name, and rows read by an earlier release, have only the plain status.
    columns = source.status or []
    is_theirs = event in OF_PEOPLE and columns and all(map(may_be_contact_status, columns))
    if is_theirs and all(role != "standing" for role, _, _ in answers):
        for value in word.statuses or ():
            if value != "soft" and not (value == "cancelled" and source.cancelled):
                yield "standing", columns[0], value


def _by_setting(role: str, column: str, value: str, consent: Consent) -> bool | None:
    """A bare value is not applied to a column of opt-outs, where yes and no change places."""
    forms = {_key(f"{column}: {value}"), *([] if role == "opted_out" else [_key(value)])}
    for allows, entries in ((False, consent.no), (True, consent.yes)):
        for entry in entries:
            cut = entry[: len(column) + 2 + _LONGEST], entry[:_LONGEST]
            if _key(entry) in forms or (len(value) >= _LONGEST and forms & set(map(_key, cut))):
                return allows
    return None


def _key(text: str) -> str:
    return re.sub(r"[\s_]+", "", folded(text))


def _plain(value: str) -> str:
    """Little is dropped from it, since `yes?` and `-1` are no yes."""
    return re.sub(r"[\s_]+|(?<=[^\W\d])-(?=[^\W\d])", "", folded(value).strip("'\"").rstrip("."))


def _by_usual_meaning(role: str, value: str, is_billing: bool) -> bool | None:
    """Whether it allows mail."""
    word = _plain(value)
    if role == "failure":
        return None
    if word in _WILLING or word in _UNWILLING:
        return word in _WILLING
    if role == "opted_out":
        if word in _FALSE or word in _NO_OPT_OUT or value in ("[]", "{}", "n/a"):
            return True
        return False if word in _TRUE or value == _DATE else None
    if role == "standing":
        if word in _OF_OTHER_THINGS or (is_billing and word in _END_OF_BILLING):
            return True
        if not word.isalpha():
            return None  # Each system has its own codes.
    if word in _TRUE or word in _GRANTED or value == _DATE:
        return True
    return False if word in _FALSE or word in _DENIED else None
