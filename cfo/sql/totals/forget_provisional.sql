-- Takes the provisional share out of the totals, before it is added afresh.
delete from provisional_consumers;
delete from counts where provisional;
delete from tallies where provisional;
