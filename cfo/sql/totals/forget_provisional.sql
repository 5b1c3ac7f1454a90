-- Takes the provisional share out of the totals, before it is added afresh. Reads: changed.
delete from provisional_consumers;
delete from counts where provisional;
delete from tallies where provisional;
delete from unsent_endings where consumer_id in (select consumer_id from changed);
