-- Grain: one row per stored set of propensities and email that it could give.
-- `menu` is the set's number, and `chance` the probability that the email was chosen.
-- stored: menus
select menu, action, chance from menus where action <> 'none' and chance > 0;
