"""Code people's attributes, which the log holds as text, as numbers for the model.

An attribute is a category or a quantity. A category has a level for each common value. A quantity
has a rank from 0 to 1, and its levels are bands of equally many people.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.base import tuning

UNSEEN = -1  # the code of a value that has no level


def as_numbers(column: pl.Series) -> np.ndarray:
    """Return the column as floats, with NaN for each value that is not a finite number."""
    numbers = column.cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.isfinite(numbers), numbers, np.nan)


def folded(column: pl.Series) -> pl.Series:
    """Return the values in lower case and without spaces, so that spellings of one value are equal."""
    return column.cast(pl.String).str.to_lowercase().str.replace_all(r"\s", "")


def one_spelling(column: pl.Series) -> pl.Series:
    """Return the column with each value replaced by its commonest spelling."""
    counts = column.drop_nulls().rename("text").value_counts()
    counts = counts.sort("count", "text", descending=[True, False])
    usual = counts.select(pl.first("text").over(pl.lit(folded(counts["text"])))).to_series()
    return column.replace(counts["text"], usual.str.strip_chars())


@dataclass(frozen=True)
class Attribute:
    """This holds the coding of one attribute, as it was learnt from a sample."""

    name: str
    levels: tuple[str | None, ...]  # the commonest first; None is a missing value
    # These are a quantity's quantiles, at every 2.5% from 0 to 1. A category has None.
    quantiles: np.ndarray | None = None

    @classmethod
    def learnt(cls, column: pl.Series, most_levels: int) -> "Attribute":
        """Learn a column's coding. It is a quantity if it holds many different numbers and little else."""
        numbers = as_numbers(column)
        numbers = numbers[~np.isnan(numbers)]
        is_numeric = len(numbers) >= tuning.NEARLY_ALL * column.count()
        if is_numeric and len(np.unique(numbers)) > tuning.FEW_VALUES:
            bands = (*(f"band {band + 1}" for band in range(tuning.BANDS)), None)
            return cls(column.name, bands, np.quantile(numbers, np.linspace(0, 1, 41)))
        counts = (
            column.rename("level").value_counts().filter(pl.col("count") >= tuning.LEAST_OF_A_LEVEL)
        )
        ranked = counts.sort("count", "level", descending=[True, False])["level"]
        return cls(column.name, tuple(ranked.head(most_levels)))

    def ranks(self, column: pl.Series) -> np.ndarray:
        """Return each value's rank in the sample, from 0 to 1, so that no outlier outweighs the rest."""
        assert self.quantiles is not None
        # Quantiles that are equal share the mean of their ranks.
        points, tied = np.unique(self.quantiles, return_inverse=True)
        places = np.bincount(tied, np.linspace(0, 1, len(tied))) / np.bincount(tied)
        return np.interp(as_numbers(column), points, places)

    def codes(self, column: pl.Series) -> np.ndarray:
        """Return each value's position in `levels`, or `UNSEEN`."""
        if self.quantiles is not None:
            bands = np.minimum(self.ranks(column) * tuning.BANDS, tuning.BANDS - 1)
            return np.nan_to_num(bands, nan=tuning.BANDS).astype(np.int64)
        names = pl.Series(self.levels, dtype=pl.String)
        places = pl.Series(range(len(names)), dtype=pl.Int64)
        return column.replace_strict(names, places, default=UNSEEN).fill_null(UNSEEN).to_numpy()


def spelled_as(attributes: Sequence[Attribute], table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with each value spelled as the matching level of its attribute is."""
    for attribute in attributes:
        if attribute.quantiles is None:
            levels = pl.Series(attribute.levels, dtype=pl.String).drop_nulls()
            column = table[attribute.name]
            level = folded(column).replace_strict(folded(levels), levels, default=None)
            table = table.with_columns(level.cast(pl.String).fill_null(column))
    return table


def learn_attributes(table: pl.DataFrame) -> tuple[Attribute, ...]:
    """Learn the coding of each column. The columns share `tuning.MOST_LEVELS` equally."""
    most = max(tuning.MOST_LEVELS // max(table.width, 1), tuning.CROSSED_LEVELS)
    return tuple(Attribute.learnt(column, most) for column in table)
