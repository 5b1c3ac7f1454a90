-- Up to format 3, what a row's other cells said followed its event's name, each after character 30.
create temp macro unmarked(marked) as invoke(lambda parts: {
    'name': if('own trigger' in parts[2:], 'own_trigger', parts[1]),
    'statuses': present([part[8:] for part in parts[2:] if prefix(part, 'status ')]),
    'kind': case when 'refund' in parts[2:] then 'refund' when 'hold' in parts[2:] then 'hold' end,
    'is_test': 'test' in parts[2:],
    'is_other_channel': 'other channel' in parts[2:],
    'is_unsubscribe_link': 'unsubscribe link' in parts[2:],
    'answers': present([
        {'role': said[1], 'header': said[2], 'value': said[3]}
        for said in [if(part = 'opted out', ['opted_out', part, 'true'], string_split(part, chr(29))) for part in parts[2:]]
        if len(said) = 3
    ])
}, string_split(marked, chr(30)));
