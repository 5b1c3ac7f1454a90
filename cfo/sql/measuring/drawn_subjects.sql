-- Picks the people who may have had an email drawn at random. They are those whom cfo drew into a group
-- or, if past sends were $randomised, everyone. A path with a `reason` has been left out of the data.
-- Grain: that of days/subjects.sql.
-- reads: paths, assignments
-- makes: drawn_subjects
create temp view drawn_subjects as
from paths where reason is null and ($randomised or consumer_id in (select consumer_id from assignments));
