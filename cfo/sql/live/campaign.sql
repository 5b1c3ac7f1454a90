-- One row. The date is null before the first decision.
-- stored: decisions
select min(date) as first_date, coalesce(max(menu), 0) as last_menu from decisions;
