"""Decide from a column's name whether it is about consent to mail.

`role_of` is strict, because a column that it recognises decides who is mailed. `looks_like_consent`
is loose, and serves to warn about columns that may matter. consent.py judges the values in them.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Literal

Role = Literal["consent", "opted_out"]  # whether a yes in the column allows mail or forbids it

# A value that shows a column to be about consent, whatever its name.
OPT_OUT_VALUE = (
    r"(?i)^\s*(unsubscribed|opt(ed)?.?out|(not|never|non).?subscribed|do.?not.?(e?mail|contact)"
    r"|suppressed|abgemeldet|d[eé]sabonn[eé]e?|d[eé]sinscrite?|afgemeld)\s*$"
)
_MAIL = (
    "(e ?)?mail(s|ing|ings)?|marketing|newsletters?|promo(s|tional|tions)?|communications?|comms"
)
# Words that change nothing in what a column means.
_FILLER = re.compile(
    rf"\b({_MAIL}|is|has|was|of|from|to|for|all|global|globally|flag|status|state|value|c|hs|yn|gdpr"
    "|user|customer|buyer|contact|member|subscriber|profile|properties|property|traits|attributes"
    r"|data|custom|fields|preferences?|prefs|settings|subscriptions?|default|address)\b"
)
_WHEN = "(at|on|date|time|timestamp)?"
# These two match a name's core, which is what is left of it without fillers and spaces.
# The core of `has_opted_out_of_email` is `optedout`, and that of `marketing_consent` is `consent`.
_OPTED_OUT = re.compile(
    "(unsub|unsubscribed?|opt(ed)?out|optout|dnc|dne|suppress(ed|ions?)|markedasspam|(black|block|deny)list(ed)?"
    "|complained|spam(report(ed)?|complaint)|hardbounced?|(consent|optin)(withdrawn|revoked)"
    f"|(withdrew|withdrawn|revoked)consent|abgemeldet|desabonne|desinscrit|afgemeld){_WHEN}"
)
_CONSENT = re.compile(
    "consent(ed|given|granted)?|opt(ed)?in|subscribed|marketable|e?mailable|contactable"
    "|(werbe)?einwilligung|consentement|consentimi?ento|consenso|toestemming|samtycke|zgoda"
)
# These two match a core too, but count only if the name also has a word for mail.
# Examples are `email_disabled` and `allows_marketing`.
_MAIL_OFF = re.compile(f"(no|disabled?|blocked|invalid|undeliverable|muted|stop(ped)?){_WHEN}")
_MAIL_ON = re.compile(
    "(accepts?|accepted|allows?|allowed|can|may|ok|wants?|agreed?|enabled|permi(ssion|tted)|subscribe)"
    "(receive|send)?|receives?"
)
# These two match a whole name without its spaces, such as `do_not_email` and `newsletter_status`.
_DO_NOT = re.compile(
    "(is|has)?(donot|dont|never)(bulk|send)?(e?mails?|contact|market|send|solicit)c?"
)
_WHOLE_NAMES = re.compile(
    "e?mail(subscription|marketing)(status|state)|(marketing|newsletter)(subscription)?(status|state)"
    "|(can|may|okto)contact|marketingcontactstatus"
)
# These names, such as `newsletter` or `is_marketing`, mean consent only in a table of people. In
# one of sends they describe the email.
_OF_A_PERSON = re.compile(
    "(is|has)?(e?mail)?(newsletter|marketing)(e?mails?|subscri(ber|ption))?|emailsubscription"
)
# This matches `status`, `member_status` and `subscription_state`, for example.
_STATUS = re.compile(
    "(contact|member|subscriber|user|account|customer|list|e?mail|subscription|audience|signup)?"
    "(status|statut)|(contact|member|subscriber|e?mail|subscription)state"
)
# With one of these words, a status is that of an order or an email, and not of a person.
_NOT_A_CONTACTS = re.compile("order|pay|financ|deliver|message|bill|ship|fulfil|invoice|bounce")
# With one of these words, a column is about another channel, or is only a detail such as a reason.
_ANOTHER_MATTER = re.compile(
    r"\b(sms|mms|push|whats ?app|phone|mobile|calls?|fax|postal|cookies?|tracking|analytics|terms|tos"
    r"|utm|reason|source|ip|level|method|url|link|id|version|updated|collected|campaign|channel|spend|cost)\b"
)
# This finds a word in a name that is worth a warning, as in `gdpr_flag` or `mailing_group`.
_LOOKS_LIKE = re.compile(
    r"consen[st]|\bopt(ed)? ?(in|out)|unsub|subscribed?\b|subscriptions|marketable|mailable|contactable"
    r"|newsletter|\b(dn[cem]|doi|gdpr|dsgvo|rgpd|lgpd|ccpa|casl)\b|\bdo ?n[o ]?t|permission|suppress"
    "|(black|block|deny|allow|white) ?list|marketing|mailing|lawful|legal basis|einwillig|werbung"
    r"|abgemeld|abmeld|abonn|inscri[tv]|suscri|\bbaja\b|toestemm|afgemeld|nieuwsbrief|boletin|zgod"
    r"|samtyk|samtyc|infolettre|publicidad|рассылк|соглас|отпис|配信|同意|退订|订阅|수신|erased|forgotten"
    r"|\b(un)?(confirmed|verified)$|deactivated|suspended|banned|^(is )?(in)?active$"
    r"|^(estado|stato|situacao|durum|статус)$"
    r"|^(is )?(disabled|blocked|archived)$|(communication|contact|notification) pref"
    "|mails? .*(pref|notif|frequen|valid|paus|enabl|disabl|allow|block)|(send|receive|promo).* e?mails$"
)
# These two match all the words of a name, such as `email_consent_updated_at` and `last_modified`.
_TIME_OF_CONSENT = (
    "((customer|email|accepts|marketing|newsletter|double) )*"
    "(consent(ed)?|marketing|opt(ed)? ?in|confirm(ed)?|subscri\\w+)"
    "( consent)?( updated| changed)? (at|on|date|time|timestamp)"
)
_TIME_OF_ANY_CHANGE = (
    "((date|last|status) )?(updated?|modified|changed)( at| on| date| time)?( gmt| utc)?|valid from"
)


def _words(name: str) -> str:
    """Return a name's words in lower case, so that `hasOptedOut` and `Has opted-out` give the same."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    # This drops the accents, so that `désabonné` becomes `desabonne`.
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spaced))
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFC", bare)).strip()


@cache
def role_of(name: str, of_people: bool = False) -> Role | None:
    """Return the role of a column whose name leaves no doubt, or else None.

    `of_people` says that each row of the table is a person.
    """
    words = _words(name)
    if _ANOTHER_MATTER.search(words):
        return None
    whole = words.replace(" ", "")
    core = _FILLER.sub("", words).replace(" ", "")
    mentions_mail = re.search(rf"\b({_MAIL})\b", words)
    # In a name of one word, such as `emailoptout`, the fillers must be cut off its ends instead.
    cores = (core, re.sub(f"^(has|is)?({_MAIL})*|(of)?({_MAIL})*$", "", whole))
    if any(map(_OPTED_OUT.fullmatch, cores)) or _DO_NOT.fullmatch(whole):
        return "opted_out"
    # `email_no` may be a count.
    if mentions_mail and _MAIL_OFF.fullmatch(core) and not words.endswith(" no"):
        return "opted_out"
    if any(map(_CONSENT.fullmatch, cores)) or _WHOLE_NAMES.fullmatch(whole):
        return "consent"
    if of_people and core == "bounced":  # In a table of sends, it may be a soft bounce.
        return "opted_out"
    if whole in ("acceptsmarketing", "acceptsemailmarketing"):
        return "consent"
    # In a table of sends, `email_accepted` would only say that a server took the email.
    is_about_marketing = mentions_mail and (
        of_people or "marketing" in words or "newsletter" in words
    )
    if (is_about_marketing and _MAIL_ON.fullmatch(core)) or (
        of_people and _OF_A_PERSON.fullmatch(whole)
    ):
        return "consent"
    # A nested name, such as `traits.newsletter`, is tried again without its first key.
    return role_of(name.partition(".")[2], of_people) if "." in name else None


def times_of_answers(columns: Iterable[str], of_orders: bool) -> list[str]:
    """Return the columns that say when a row's consent was last given or refused.

    Except in a table of orders, the time of any change to the row counts too.
    """
    form = _TIME_OF_CONSENT if of_orders else f"{_TIME_OF_CONSENT}|{_TIME_OF_ANY_CHANGE}"
    return [name for name in columns if re.fullmatch(form, _words(name))]


def is_contact_status(name: str) -> bool:
    """Return whether this is a usual name for a person's status, in a table of people."""
    last_key = _words(name.rpartition(".")[2]).replace(" ", "")
    return bool(_STATUS.fullmatch(last_key)) and may_be_contact_status(name)


def may_be_contact_status(name: str) -> bool:
    """Return whether a status column could describe a person, and not an order or an email."""
    words = _words(name)
    return not (_NOT_A_CONTACTS.search(words) or _ANOTHER_MATTER.search(words))


def looks_like_consent(name: str) -> bool:
    """Return whether a column could be about consent to mail, even if its role is not clear."""
    words = _words(name)
    is_similar = _LOOKS_LIKE.search(words) or role_of(name, of_people=True)
    is_also_of_mail = re.search(
        r"mail (and |or )?(sms|phone|push)|(sms|phone|push) (and |or )?e?mail", words
    )
    return bool(is_similar and (is_also_of_mail or not _ANOTHER_MATTER.search(words)))
