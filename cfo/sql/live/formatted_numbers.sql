-- Grain: one row per text, with the number that it stands for if it is one such as 1,200.00 or $150.
-- reads: formatted
select text, struct_extract(numbers_in(text, null::varchar, null::varchar, '.', false), 'paid') as number from formatted;
