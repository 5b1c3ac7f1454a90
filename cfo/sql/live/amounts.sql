-- Grain: one row per sign-up whose first conversion, within the horizon, has an amount.
-- reads: purchases, paths
select consumer_id, amount, currency from purchases join paths using (path) where amount is not null;
