-- These macros make random draws and sums that come out the same on every run. A draw is a hash of a text,
-- so it needs no stored state.

-- A uniform number from 0 up to 1 that depends on the text alone. It uses MD5, which is the same in every
-- library.
create temp macro unit(text) as ('0x' || md5(text)[:13])::bigint / 2 ** 52;

-- The group of a live test that a person is drawn into. Whoever is in none of the three shares is left to
-- the learner.
create temp macro group_of(id, holdout_share, current_share, random_share) as
    case
        when unit('group:' || id) < holdout_share then 'holdout'
        when unit('group:' || id) < holdout_share + current_share then 'current'
        when unit('group:' || id) >= 1 - random_share then 'random'
        else 'learner'
    end;

-- The draw that picks a person's action on one day.
create temp macro draw_of(id, seed, day) as unit(concat(seed, ':', day, ':', id));

-- A sum that does not depend on the order of the rows, and so not on the number of threads. Whole parts and
-- fractions are added up apart, so that squares of money fit in any unit.
create temp macro exact_sum(value) as coalesce(
    sum(trunc(value::double)::hugeint)::double + sum((value::double - trunc(value::double))::decimal(38, 27))::double, 0
);

-- The draw that decides whether a person is held out of a stream. It depends on no date, so that people
-- fall into the same arms again if the workspace is lost.
create temp macro holdout_draw(stream, id) as unit(concat('holdout:', stream, ':', id));
