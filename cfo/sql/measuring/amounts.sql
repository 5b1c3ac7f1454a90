-- Lists the orders' amounts as the log gives them, for `cfo export people`.
-- With $has_window, all orders of a person's first $reward_days days count. Otherwise only the first does.
-- Grain: one row per purchase that counts in a reward and has an amount.
-- reads: purchases, all_purchases, paths
select consumer_id, amount, currency
from (
    select path, amount, currency from purchases where not $has_window
    union all
    select path, amount, currency from all_purchases where $has_window and day <= $reward_days
)
join paths using (path)
where amount is not null;
