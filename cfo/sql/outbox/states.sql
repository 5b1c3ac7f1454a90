-- Grain: one row per state, among some emails. Reads: outbox, wanted (id).
select state, count(*) as emails, mode(reason order by reason) as reason
from outbox
semi join wanted using (id)
group by state;
