-- Grain: that of days/subjects.sql, for those whom cfo drew or, if past sends were $randomised, for everyone.
-- reads: paths, assignments
-- makes: drawn_subjects
create temp view drawn_subjects as
from paths where reason is null and ($randomised or consumer_id in (select consumer_id from assignments));
