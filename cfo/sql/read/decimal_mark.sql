-- One row: the decimal mark that most of a file's first amounts have. Reads: source_rows.
select if(count(*) filter (where mark = ',') > count(*) filter (where mark = '.'), ',', '.')
from (select decimal_mark(bare_amount(amount)) as mark from source_rows where amount is not null limit 20000);
