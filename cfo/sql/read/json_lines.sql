-- Each record on a line of its own. Reads: json_records.
copy (select json(record) from json_records) to $lines (format csv, header false, quote '', escape '');
