-- Marks that carry a value about consent, with its kind and column, for consent.py to judge.

-- Dates, long numbers and addresses are blanked, since each would be a word of the vocabulary.
create or replace temp macro answer(text) as
    case
        when regexp_matches(text, '^\s*0000-00-00') then null
        when regexp_full_match(text, '\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([T ][-+\d:. ]*(Z|UTC|[AP]M)?)?\s*|1\d{9}(\d{3}|\.\d+)?')
            then '(a date)'
        else left(regexp_replace(regexp_replace(
            lower(given(trimmed(text))), '\S+@\S+|\d{4}-\d\d-\d\d[t\d:.z+]*|\d{5,}', '#', 'g'), '[\s\pC]+', ' ', 'g'), 60)
    end;

create or replace temp macro answer_mark(kind, header, text) as
    coalesce(chr(30) || kind || chr(29) || regexp_replace(header, '\pC', ' ', 'g') || chr(29) || answer(text), '');

-- The commonest values that allow mail leave no mark.
create or replace temp macro consent_mark(header, text) as
    if(text is null or lower(text) in ('true', 'yes', '1', 'subscribed'), '', answer_mark('consent', header, text));

create or replace temp macro opted_out_mark(header, text) as
    if(text is null or lower(text) in ('false', 'no', '0'), '', answer_mark('opted_out', header, text));

-- A contact's status.
create or replace temp macro standing_mark(header, text) as
    if(text is null or lower(text) in ('active', 'subscribed'), '', answer_mark('standing', header, text));

create or replace temp macro if_of_a_person(event, mark) as
    if(regexp_matches(event, '(?i)sign(ed)?.?up|regist|join|(account|user).?created|contact'), mark, '');

-- A provider's reason for a failure that is known neither to last nor to pass.
create or replace temp macro failure_mark(header, text) as answer_mark('failure', header, text);

-- The sender's own fields that may be about consent, and those of an object among them.
create or replace temp macro member(object, key) as
    object -> ('/' || replace(replace(key, '~', '~0'), '/', '~1'));

create or replace temp macro field_marks(fields) as coalesce(array_to_string([
    if(
        json_type(member(fields, key)) = 'OBJECT',
        array_to_string([
            answer_mark('field', key || '.' || part, member(member(fields, key), part) ->> '$')
            for part in json_keys(member(fields, key))
        ], ''),
        answer_mark('field', key, member(fields, key) ->> '$')
    )
    for key in json_keys(fields)
    if regexp_matches(key, '(?i)consen|opt.{0,3}(in|out)|subscri|unsub|market|newsletter|mail.|.mail|contact|^dn[ce]$|gdpr|suppress|(black|block).?list|status$|preferences')
        and not regexp_matches(key, '(?i)(address|id|name|url)$')
], ''), '');

-- Of a Shopify order, checkout or customer. The customer's own record outranks the box at checkout.
create or replace temp macro shopify_consent(item) as coalesce(
    (item ->> '$.customer.email_marketing_consent.state'), (item ->> '$.email_marketing_consent.state'),
    (item ->> '$.customer.accepts_marketing'), (item ->> '$.accepts_marketing'), (item ->> '$.buyer_accepts_marketing')
);

-- HubSpot's reasons for not sending: first the person's, then the sender's and the passing ones.
create or replace temp macro not_sent_by_hubspot(header, reason) as
    case
        when regexp_matches(reason, '(?i)unsub|previous.*(spam|bounce)|invalid_to_|opt(ed)?_?out|gdpr|blocked_address|quarantined_address|list_bombed|unconfirmed|non_marketable')
            then 'suppressed'
        when regexp_matches(reason, '(?i)^(invalid_from_address|recipient_fatigue_suppressed|graymail.*|dns_failure|throttled|campaign_cancelled|cancelled_abuse'
            || '|portal_(over_limit|suspended|expired|missing_marketing_scope|authentication_failure)|template_render_exception|hubl_limit_exceeded'
            || '|missing_(content|template_properties|required_parameter)|unconfigured_sending_domain|idempotent_.*|too_many_recipients|corrupt_input|internal_error)$')
            then 'dropped'
        else 'dropped' || failure_mark(header, reason)
    end;
