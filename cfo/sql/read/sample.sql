-- A table's first rows.
-- reads: sampled
from sampled limit $most;
