-- Grain: one row per purchase. Its worth is its amount in the reward's unit, up to the cap,
-- and null where the amount or its currency's rate is not known.
-- reads: purchases
-- makes: worths
create or replace temp table worths as
with converted as (
    select path, amount * ($exchange_rates::double[])[list_position($currencies::varchar[], coalesce(currency, ''))] as worth
    from purchases
)

select path, if(worth > $cap::double, $cap::double, worth) as worth from converted;
