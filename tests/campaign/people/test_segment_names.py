import numpy as np
import polars as pl
import pytest

from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segment_names import in_words
from cfo.store.plans import Condition

COLUMNS = {
    "plan": ["team", "solo", "solo", "team"],
    "seats": ["1", "2", "9", "3"],
    "age": ["20", None, "40", "50"],
    "source": ["ads", "search", "blog", "friend"],
}


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ([], "everyone"),
        ([("plan", "team"), ("seats", None, 2, False)], "team plan, 2 seats or more"),
        ([("plan", "team", None, False)], "solo plan"),
        ([("seats", None, 2, False), ("seats", None, 5)], "2 to under 5 seats"),
        ([("age", None, 30, False)], "age 30 or more (or unknown)"),
        ([("source", "ads", None, False)], "not from ads"),
    ],
)
def test_a_segment_reads_as_a_person_would_say_it(conditions, words):
    people = Paths.blank(pl.DataFrame(COLUMNS), np.zeros(4), 1, 0)
    assert in_words([Condition(*each) for each in conditions], people) == words
