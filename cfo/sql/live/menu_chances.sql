-- Grain: one row per menu and email that it could give.
-- stored: menus
select menu, action, chance from menus where action <> 'none' and chance > 0;
