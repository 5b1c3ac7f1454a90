-- Says whether a learner has chosen any email at random, in which case the dates need stabilising weights.
-- A fixed calendar never has, since each of its decisions has the probability 1.
-- Grain: one row.
-- stored: decisions
select exists (from decisions where "group" = 'learner' and probability < 1) as is_adaptive;
