-- One row. The dates are null before the first decision.
-- reads: linked_names
-- stored: decisions
select
    min(date) as first_date,
    max(date) as last_date,
    arg_max(algo, (date, algo)) as algo,
    coalesce(max(menu), 0) as last_menu,
    max(date) filter (where coalesce(person, consumer_id) = $consumer) as last_date_of_consumer
from decisions
left join linked_names on name = consumer_id;
