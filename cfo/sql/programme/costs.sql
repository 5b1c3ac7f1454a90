-- Grain: one row per email that has a price, from $first_start on.
-- reads: listed_sends, label_prices
select person, "at", price::float as amount from listed_sends join label_prices using (label) where "at" >= $first_start::double;
