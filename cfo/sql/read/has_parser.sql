-- Binds only if this database has the address parser already.
select parsed_addresses(null);
