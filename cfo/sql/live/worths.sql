-- Gives each purchase its `worth`: its amount in the reward's currency, limited to $cap.
-- $exchange_rates has the rate of each of $currencies.
-- Grain of worths: one row per first purchase within the horizon. Of all_worths: one per purchase.
-- reads: purchases, all_purchases
-- makes: worths, all_worths
create or replace temp table worths as
select path, worth_of(amount, currency, $currencies, $exchange_rates, $cap) as worth from purchases;

create temp view all_worths as
select path, day, worth_of(amount, currency, $currencies, $exchange_rates, $cap) as worth from all_purchases;
