/* From the JSON of a request or a claim to a party, or to several. */
#include "party_uri.h"

static const json_t *find_member(const json_t *identity, const char *name)
{
    const json_t *member = json_object_get(identity, name);
    return json_is_null(member) ? NULL : member;
}

static bool read_uri(const json_t *uri, const struct party_rules *rules, struct party *party,
                     struct error *error)
{
    if (!json_is_string(uri)) {
        return FAIL(error, "a URI in 'uri' must be a string");
    }
    return rules->uris == URIS_SIGNALLED
               ? party_from_uri(json_view(uri), rules->numbers.plan, party, error)
               : party_from_claimed_uri(json_view(uri), party, error);
}

bool party_from_json(const json_t *identity, const struct party_rules *rules, struct party *party,
                     struct error *error)
{
    const json_t *uri = find_member(identity, "uri");
    return uri && rules->uris != URIS_UNSEEN && !find_member(identity, "tn")
               ? read_uri(uri, rules, party, error)
               : number_from_json(identity, &rules->numbers, &party->tn, error);
}

static bool read_uris(const json_t *uris, const struct party_rules *rules, struct parties *parties,
                      struct error *error)
{
    bool single = json_is_string(uris) && rules->numbers.takes_single;
    size_t count = single ? 1 : json_array_size(uris);
    if (count == 0 || count > PARTY_URIS_MAX) {
        return FAIL(error, "'uri' must be a list of 1 to %d URIs", PARTY_URIS_MAX);
    }
    for (size_t i = 0; i < count; i++) {
        struct party party = {0};
        if (!read_uri(single ? uris : json_array_get(uris, i), rules, &party, error) ||
            !(parties_add(parties, &party) || FAIL(error, "too many numbers"))) {
            return false;
        }
    }
    return true;
}

static const json_t *find_list(const json_t *identity, const char *name)
{
    const json_t *list = find_member(identity, name);
    return json_is_array(list) && json_array_size(list) == 0 ? NULL : list;
}

bool parties_from_json(const json_t *identity, const struct party_rules *rules,
                       struct parties *parties, struct error *error)
{
    const json_t *uris = rules->uris == URIS_UNSEEN ? NULL : find_list(identity, "uri");
    return ((uris && !find_list(identity, "tn")) ||
            number_set_from_json(identity, &rules->numbers, &parties->tns, error)) &&
           (!uris || read_uris(uris, rules, parties, error));
}
