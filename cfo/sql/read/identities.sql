-- Grain: one row per event name among a provider's first rows: how many have each kind of id.
-- Reads: provider_rows.
select name, count(address) as email, count(account) as id
from (from provider_rows limit $most)
group by name;
