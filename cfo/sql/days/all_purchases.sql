-- Lists purchases with their amounts, for rewards that count every order and not only the first.
-- Grain of person_purchases: one row per purchase or renewal of anyone.
-- Grain of all_purchases: one row per purchase or renewal of a subject (days/subjects.sql), from their
-- conversion on and however late. So a renewal counts only after a conversion.
-- reads: mapped, subjects, orders
-- makes: person_purchases, all_purchases
create temp view person_purchases as
select bought.*, amount, currency
from (
    select distinct consumer_id, occurred_at, date, is_future from mapped where event in ('convert', 'renewal')
) as bought
left join (from orders where not is_void) as kept on kept.consumer_id = bought.consumer_id and placed_at = occurred_at;

create temp view all_purchases as
select path, (date - start_date + 1)::integer as day, amount, currency
from person_purchases
join subjects using (consumer_id)
where occurred_at >= converted_at and not is_future;
