-- Grain: one row: whether a learner has drawn anything. A fixed calendar's chances are all 1.
-- stored: decisions
select exists (from decisions where "group" = 'learner' and probability < 1) as is_adaptive;
