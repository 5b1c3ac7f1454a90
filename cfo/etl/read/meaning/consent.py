"""Judge whether what a row says about consent allows its person to be mailed.

Only a value that is known to allow mail does so. Any other suppresses the person, until [consent]
in cfo.toml says what it means. An *answer* is one such value, with its column's header and one of
these roles:

    consent    A yes allows mail, as in the column `newsletter`.
    opted_out  A yes forbids it, as in `unsubscribed`.
    standing   The value is a person's status, such as `active` or `cleaned`.
    failure    The value is a provider's reason for not sending, which cfo does not know.
    field      It is one of the sender's own fields in JSON, whose role is judged from its key.
    mention    It is a key that speaks of consent, in a record that cfo does not understand.
"""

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

PERSON_EVENTS = ("signup", "contact")  # the events whose status describes the person
# Some refusals only mean "not yet", and a later yes of at least their level ends the suppression.
# So the status `active` ends that of `pending`, but not that of an unticked box. 0 is no level.
ACCOUNT_LEVEL = 1  # The answer is about the person's account.
MAIL_LEVEL = 2  # It is about mail itself.
# sql/macros/consent.sql replaces a date with this text, and cuts a value to this many characters.
_DATE = "(a date)"
_LONGEST = 60
# This matches a value such as `pending_confirmation` or `not verified`, after `_plain`.
_PENDING = re.compile("pending|awaiting|(un|not)(confirmed|verified)")


def _word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# What these two mean depends on the column: a yes under `unsubscribed` forbids mail.
_TRUE = _word_set(
    "true t yes y 1 1.0 1.00 on checked ja j oui si sí sì sim tak da да ano igen evet kyllä はい 是 예 "
    "wahr vrai verdadero verdadeiro vero waar sant prawda истина ✓ ✔ ✅"
)
_FALSE = _word_set(
    "false f no n 0 0.0 0.00 off unchecked nein non não nao nee nej nei nie ne нет nem hay\u0131r ei いいえ "
    "否 falsch faux falso onwaar falskt fałsz ложь"
)
# These two mean the same in any column.
_WILLING = _word_set(
    "subscribed resubscribed optin optedin singleoptin doubleoptin confirmedoptin consented mailable "
    "emailable marketable marketingcontact notunsubscribed notoptedout notsuppressed"
)
_UNWILLING = _word_set(
    "unsubscribed unsubscribe unsub optout optedout notsubscribed nonsubscribed neversubscribed "
    "notoptedin noconsent cleaned bounced hardbounce hardbounced complained complaint spam suppressed "
    "blacklisted blocklisted donotemail donotcontact redacted nonmarketingcontact"
)
# These refusals say that the person never agreed, and not that they withdrew.
_NOT_YET = _word_set(
    "notsubscribed nonsubscribed neversubscribed notoptedin noconsent notgiven nonmarketingcontact "
    "transactional"
)
# These two are not used in a column of opt-outs, where they could describe the opt-out itself.
_GRANTED = _word_set(
    "given granted accepted agreed allowed approved confirmed verified active enabled ok valid explicit "
    "express subscriber aktiv actif activo ativo attivo actief angemeldet abonniert abonné suscrito"
)
_DENIED = _word_set("denied declined refused rejected revoked withdrawn notgiven")
_NO_OPT_OUT = _word_set("none null nan na never")
# A status that is about billing, an email or the stage of a sale says nothing of consent.
_OF_BILLING = _word_set(
    "trial trialing trialling intrial ontrial pastdue paid unpaid paying free freemium"
)
_END_OF_BILLING = _word_set(
    "canceled cancelled expired paused ended churned lapsed incomplete incompleteexpired nonrenewing"
)
_OF_OTHER_THINGS = _OF_BILLING | _word_set(
    "trialexpired trialended premium refunded partiallyrefunded shipped fulfilled sent delivered opened "
    "clicked softbounce softbounced deferred success successful succeeded complete completed new lead "
    "prospect customer converted registered signedup activated onboarding onboarded"
)


class Word(NamedTuple):
    """Holds a log's own name for an event, with what the row's other cells say."""

    name: str
    statuses: list[str] | None = None
    kind: str | None = None  # of an order: refund, hold, renewal or recurring
    is_test: bool = False
    is_other_channel: bool = False
    is_unsubscribe_link: bool = False
    answers: list[dict[str, str]] | None = None  # each with its role, header and value

    def __str__(self) -> str:
        answers = (f"{each['header']}: {each['value']}" for each in self.answers or ())
        return ", ".join([self.name, *(f"status {each}" for each in self.statuses or ()), *answers])


class Verdict(NamedTuple):
    """Holds the judgement of one answer about consent."""

    column: str
    value: str
    allows: bool | None  # None if neither cfo nor cfo.toml knows the value, which then suppresses
    level: int  # `ACCOUNT_LEVEL` or `MAIL_LEVEL` for a yes or a "not yet", or else 0

    def __str__(self) -> str:
        """Return the answer in the form in which [consent] lists it."""
        return f"{self.column}: {self.value}"


def verdicts(
    word: Word, event: str | None, source: Source, consent: Consent, billing: Collection[str] = ()
) -> list[Verdict]:
    """Judge each of the word's answers. `billing` is the result of `billing_columns`."""
    judged = []
    for role, column, value in _answers(word, event, source):
        by_setting = _by_setting(role, column, value, consent)
        if by_setting is None:
            allows = _by_usual_meaning(role, value, is_billing=column in billing)
        else:
            allows = by_setting
        if allows:
            level = _level_of_yes(role, _plain(value), is_listed=bool(by_setting))
        else:
            level = _level_of_refusal(role, _plain(value))
        judged.append(Verdict(column, value, allows, level))
    return judged


def _level_of_yes(role: str, value: str, is_listed: bool) -> int:
    """Return the level of an answer that allows mail, or 0 if it merely does not forbid it.

    `is_listed` says that [consent] lists the value as a yes.
    """
    if role not in ("consent", "standing"):
        return 0
    if role == "consent" or value in _WILLING:
        return MAIL_LEVEL
    return ACCOUNT_LEVEL if is_listed or value in _GRANTED or value in _TRUE else 0


def _level_of_refusal(role: str, value: str) -> int:
    """Return the level of the yes that would end this refusal, or 0 if none would."""
    if role not in ("consent", "standing"):
        return 0
    if _PENDING.match(value):
        return MAIL_LEVEL if role == "consent" else ACCOUNT_LEVEL
    is_unticked_box = role == "consent" and value in _FALSE
    return MAIL_LEVEL if value in _NOT_YET or is_unticked_box else 0


def billing_columns(words: Iterable[Word]) -> set[str]:
    """Return the status columns with values like `trialing`, in which `canceled` is no opt-out."""
    return {
        answer["header"]
        for word in words
        for answer in word.answers or ()
        if answer["role"] == "standing" and plain_name(answer["value"]) in _OF_BILLING
    }


def unused_fields(word: Word) -> list[str]:
    """Return the sender's own fields that may be about consent, but whose meaning is not clear."""
    keys = (answer["header"] for answer in word.answers or () if answer["role"] == "field")
    return [key for key in keys if not role_of(key, of_people=True)]


def mentions(word: Word) -> list[str]:
    """Return what a provider's record says of consent, in places that cfo does not read."""
    keys = (answer["header"] for answer in word.answers or () if answer["role"] == "mention")
    return list(dict.fromkeys(filter(looks_like_consent, keys)))


def _answers(word: Word, event: str | None, source: Source) -> Iterator[tuple[str, str, str]]:
    """Yield the role, column and value of each of the word's answers that bears on its person."""
    answers = [(each["role"], each["header"], each["value"]) for each in word.answers or ()]
    is_of_a_person = event in PERSON_EVENTS
    for role, column, value in answers:
        if role == "field":
            if role_by_key := role_of(column, of_people=True):
                yield role_by_key, column, value
            elif is_contact_status(column):
                yield "standing", column, value
        elif role == "standing":
            if is_of_a_person:
                yield role, column, value
        elif role != "mention":
            yield role, column, value

    # For sign-ups under an unusual name, and rows that an earlier release read, the status was not
    # stored as an answer. It is then taken from the word's statuses.
    columns = source.status or []
    has_standing = any(role == "standing" for role, _, _ in answers)
    if is_of_a_person and columns and all(map(may_be_contact_status, columns)) and not has_standing:
        for value in word.statuses or ():
            # These two values come from an SMTP code and from an order's flag.
            if value != "soft" and not (value == "cancelled" and source.cancelled):
                yield "standing", columns[0], value


def _by_setting(role: str, column: str, value: str, consent: Consent) -> bool | None:
    """Return whether [consent] lists the answer as a yes or a no, or None if it does not list it.

    An entry is `column: value` or a bare value. A bare value does not apply to a column of opt-outs,
    where yes and no change places.
    """
    forms = {_setting_key(f"{column}: {value}")}
    if role != "opted_out":
        forms.add(_setting_key(value))
    for allows, entries in ((False, consent.no), (True, consent.yes)):
        for entry in entries:
            spellings = [entry]
            if len(value) >= _LONGEST:  # The stored value was cut, so the entry is cut to match.
                spellings += [entry[: len(f"{column}: ") + _LONGEST], entry[:_LONGEST]]
            if forms & set(map(_setting_key, spellings)):
                return allows
    return None


def _setting_key(text: str) -> str:
    return re.sub(r"[\s_]+", "", folded(text))


def _plain(value: str) -> str:
    """Return the value without case, spaces, quotes or hyphens between letters.

    So `Opt-In` becomes `optin`. Other signs stay, since `yes?` and `-1` are no yes.
    """
    return re.sub(r"[\s_]+|(?<=[^\W\d])-(?=[^\W\d])", "", folded(value).strip("'\"").rstrip("."))


def _by_usual_meaning(role: str, value: str, is_billing: bool) -> bool | None:
    """Return whether the value usually allows mail, or None if cfo does not know it.

    `is_billing` says that its column is the status of a paid plan. A date counts as a yes to the
    column's question, as under `unsubscribed_at` or `consented_at`.
    """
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
