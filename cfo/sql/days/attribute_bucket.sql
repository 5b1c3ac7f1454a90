-- Values go into a few buckets, so that the totals stay small and name nobody.
create or replace temp macro text_bucket(folded) as 'text' || left(md5(folded), 1) || (ascii(folded) % 8);

create or replace temp macro attribute_bucket(value) as
    case
        when coalesce(trim(value), '') = '' then 'missing'
        when isfinite(try_cast(value as double))
            then round(2 * sign(value::double) * log2(1 + abs(value::double)))::varchar
        else text_bucket(replace(lower(value), ' ', ''))
    end;
