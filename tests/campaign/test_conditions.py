"""Test the conditions under `when` by themselves, with no workspace."""

import numpy as np
import polars as pl
import pytest

from cfo import CfoError
from cfo.campaign.conditions import Condition, words_of
from cfo.campaign.people.rules.facts import Facts

PEOPLE = pl.DataFrame(
    {
        "plan": ["free", " Free ", "team", None],
        "No. of seats": ["10", "9", "many", "2.5"],
        "used": ["9", "10", "1", "1"],
        "vip": ["yes", "0", "TRUE", "perhaps"],
        "zip": ["007", "7", "x", None],
    }
)
WORDS = words_of(PEOPLE.columns, ["connected"], ["none", "tips"])
COUNTS = np.array([[[0, 0, 0], each] for each in ([0, 0, 0], [2, 1, 0], [1, 1, 1], [1, 0, 0])])
FACTS = Facts(PEOPLE, np.arange(4), np.arange(4), np.array([[0], [1], [0], [0]], bool), COUNTS)


@pytest.mark.parametrize(
    ("text", "who"),
    [
        ("not connected and plan <> 'free'", [2]),
        ("PLAN in ('free', 'solo') -- a remark", [0, 1]),
        ("plan like 'fr%' or plan is null", [0, 1, 3]),
        ('"No. of seats" > 9', [0]),
        ('"No. of seats" > used', [0, 3]),
        ('"No. of seats" * 2 between 5 and 18', [1, 3]),
        ('cast("No. of seats" as double) >= 9', [0, 1]),
        ("vip", [0, 2]),
        ("not coalesce(vip, false)", [1, 3]),
        ("vip = true and day > 1", [2]),
        ("zip = '007'", [0]),
        ("zip = 7", [0, 1]),
        ("received_tips > opened_tips", [1, 3]),
        ("clicked_tips = 1 or day = 1", [0, 2]),
        ("opened_tips", [1, 2]),
        ("not opened_tips", [0, 3]),
        ("true", [0, 1, 2, 3]),
        ("null", []),
    ],
)
def test_a_condition_reads_each_word_as_it_is_used(text, who):
    assert np.flatnonzero(Condition("tips", text, WORDS)(FACTS)).tolist() == who


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("not conected", "unknown word 'conected'. Did you mean 'connected'"),
        ('plan = "free"', "unknown word 'free'"),
        ("opened_tip > 0", "unknown word 'opened_tip'"),
        ("shout(plan) = 'x'", "shout"),
        ("plan = ", "not a SQL condition"),
        ("", "not a SQL condition"),
        ("true; select 1", "more than one condition"),
        ("true from plans", "more than one condition"),
        ("true, false", "more than one condition"),
        ("day in (from range(3))", "only about the person"),
        ("random() < 0.5", "cannot be worked out"),
        ("count(*) > 0", "cannot be worked out"),
        ("lower(plan)", "neither true nor false"),
    ],
)
def test_a_bad_condition_is_refused_by_its_key(text, said):
    with pytest.raises(CfoError, match=r"^when\.tips under \[live\]") as error:
        Condition("tips", text, WORDS)
    assert said in str(error.value) and "\n" not in str(error.value)
