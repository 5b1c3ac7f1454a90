-- Splits a *marked* name into the columns that later formats store. Up to workspace format 3, what a row's
-- other cells said was appended to its event's name, each part after the character 30. An answer about
-- consent was one part, with the character 29 between its role, header and value.
create temp macro unmarked(marked) as invoke(lambda parts: {
    'name': if('own trigger' in parts[2:], 'own_trigger', parts[1]),
    'statuses': non_null_items([part[8:] for part in parts[2:] if prefix(part, 'status ')]),
    'kind': case when 'refund' in parts[2:] then 'refund' when 'hold' in parts[2:] then 'hold' end,
    'is_test': 'test' in parts[2:],
    'is_other_channel': 'other channel' in parts[2:],
    'is_unsubscribe_link': 'unsubscribe link' in parts[2:],
    'answers': non_null_items([
        {'role': fields[1], 'header': fields[2], 'value': fields[3]}
        for fields in [if(part = 'opted out', ['opted_out', part, 'true'], string_split(part, chr(29))) for part in parts[2:]]
        if len(fields) = 3
    ])
}, string_split(marked, chr(30)));
