-- A number from 0 up to 1 that depends on the text alone. MD5 is the same in every library.
create temp macro unit(text) as ('0x' || md5(text)[:13])::bigint / 2 ** 52;

create temp macro group_of(id, holdout_share, current_share, random_share) as
    case
        when unit('group:' || id) < holdout_share then 'holdout'
        when unit('group:' || id) < holdout_share + current_share then 'current'
        when unit('group:' || id) >= 1 - random_share then 'random'
        else 'learner'
    end;

create temp macro draw_of(id, seed, day) as unit(concat(seed, ':', day, ':', id));

-- A sum that depends on no order, and so on no number of threads.
-- Whole parts and fractions add up apart, so that squares of money fit in any unit.
create temp macro exact_sum(value) as coalesce(
    sum(trunc(value::double)::hugeint)::double + sum((value::double - trunc(value::double))::decimal(38, 27))::double, 0
);

-- It holds no date, so that people fall into the same arms again if the workspace is lost.
create temp macro holdout_draw(stream, id) as unit(concat('holdout:', stream, ':', id));
