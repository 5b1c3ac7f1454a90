"""These helpers make emails, keep a journal in memory, and have a courier hand them to a fake mailer."""

import datetime
import tomllib
import uuid

from cfo.base.settings.campaign import Delivery
from cfo.mailers import mailer_for
from cfo.mailers.courier import Courier
from cfo.mailers.messages import Email

DATE = datetime.date(2025, 3, 10)


def email(number, action="welcome", name=None):
    name, id = name or f"p{number}", str(uuid.uuid5(uuid.NAMESPACE_OID, str(number)))
    return Email(id, name, f"{name}@example.com", DATE, 1, action)


def emails(count):
    return [email(number) for number in range(count)]


class Journal:
    def __init__(self):
        self.answers = {}  # the latest by email id, or None while a call is unanswered
        self.history = []  # all answers, in order
        self.suppressed = set()  # the ids that `calling` leaves out
        self.waves = 0

    def calling(self, emails):
        self.waves += 1
        allowed = [each for each in emails if each.id not in self.suppressed]
        self.answers |= dict.fromkeys(each.id for each in allowed)
        return allowed

    def confirm_turn(self):
        pass

    def answered(self, answers):
        self.history += answers
        self.answers |= {each.id: each for each in answers}

    def having(self, outcome):
        return {id for id, answer in self.answers.items() if answer.outcome is outcome}


def mailer_of(fake, **more):
    return mailer_for(Delivery(**tomllib.loads(fake.settings)["delivery"] | more))


def hand_over(fake, emails, journal=None, **more):
    journal = journal or Journal()
    journal.stop = Courier(mailer_of(fake, **more), journal).hand_over(emails)
    return journal
