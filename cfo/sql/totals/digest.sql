-- One row: a number that changes when the counts do, and depends on no order.
with cells as (
    select day, history, type, outcome, sum(days) as days from counts group by all
)

select coalesce(bit_xor(hash(day, history, type, outcome, days)), 0)::varchar from cells;
