import duckdb
import numpy as np
import polars as pl
import pytest

from cfo.campaign.people.features.attributes import learn_attributes
from cfo.campaign.people.planning.segments import as_sql, possible_splits


@pytest.mark.parametrize(("first", "step"), [(1, 1), (1950, 1), (20250101, 1), (48.85, 1e-4)])
def test_a_quantity_is_cut_near_each_eighth_wherever_it_lies(first, step):
    people = pl.DataFrame({"x": first + step * np.arange(80)}).cast(pl.String)
    rules = [as_sql([split]) for split in possible_splits(learn_attributes(people))]
    below = [len(duckdb.from_arrow(people.to_arrow()).filter(rule)) for rule in rules]
    assert below == pytest.approx([10, 20, 30, 40, 50, 60, 70], abs=4)
