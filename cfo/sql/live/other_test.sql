-- One row: the people whom cfo decided for outside the test at hand.
-- reads: enrolled, paths
select count(*) as people from enrolled semi join paths using (consumer_id) where not is_in_the_test;
