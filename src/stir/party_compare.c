/* Comparing and describing parties and sets of numbers, which signing has no need of. */
#include "stirvault/party.h"

#include <stdio.h>
#include <string.h>

bool party_equal(const struct party *a, const struct party *b)
{
    return party_text(a)[0] && strcmp(party_text(a), party_text(b)) == 0;
}

json_t *party_to_json(const struct party *party)
{
    return json_pack("{ss}", party_is_number(party) ? "tn" : "uri", party_text(party));
}

bool parties_of(const struct party *party, struct parties *parties)
{
    *parties = (struct parties){0};
    return parties_add(parties, party);
}

json_t *parties_to_json(const struct parties *parties)
{
    json_t *object = parties->tns.count > 0 ? number_set_to_json(&parties->tns) : json_object();
    if (parties->uris && json_object_set(object, "uri", parties->uris) != 0) {
        json_decref(object);
        return NULL;
    }
    return object;
}

size_t parties_count(const struct parties *parties)
{
    return parties->tns.count + json_array_size(parties->uris);
}

struct party parties_at(const struct parties *parties, size_t index)
{
    struct party party = {0};
    if (index < parties->tns.count) {
        party.tn = parties->tns.numbers[index];
    } else if (index < parties_count(parties)) {
        snprintf(party.uri, sizeof party.uri, "%s",
                 json_string_value(json_array_get(parties->uris, index - parties->tns.count)));
    }
    return party;
}

bool parties_hold_all(const struct parties *parties, const struct parties *some)
{
    for (size_t i = 0; i < parties_count(some); i++) {
        struct party party = parties_at(some, i);
        if (!parties_hold(parties, &party)) {
            return false;
        }
    }
    return true;
}

json_t *number_set_to_json(const struct number_set *set)
{
    json_t *tn = json_array();
    for (size_t i = 0; i < set->count; i++) {
        if (json_array_append_new(tn, json_string(set->numbers[i].text)) != 0) {
            json_decref(tn);
            return NULL;
        }
    }
    return json_pack("{so}", "tn", tn);
}

bool number_set_equal(const struct number_set *a, const struct number_set *b)
{
    bool equal = a->count == b->count;
    for (size_t i = 0; equal && i < a->count; i++) {
        equal = number_equal(&a->numbers[i], &b->numbers[i]);
    }
    return equal;
}
