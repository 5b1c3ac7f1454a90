-- Returns the first $most rows of any table.
-- reads: sampled
from sampled limit $most;
