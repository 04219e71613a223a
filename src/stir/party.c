#include "stirvault/party.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool party_is_number(const struct party *party)
{
    return party->tn.text[0] != '\0';
}

const char *party_text(const struct party *party)
{
    return party_is_number(party) ? party->tn.text : party->uri;
}

bool party_equal(const struct party *a, const struct party *b)
{
    return party_text(a)[0] && strcmp(party_text(a), party_text(b)) == 0;
}

json_t *party_to_json(const struct party *party)
{
    return json_pack("{ss}", party_is_number(party) ? "tn" : "uri", party_text(party));
}

void party_write_member(struct buffer *out, const struct party *party)
{
    buffer_add_text(out, party_is_number(party) ? "\"tn\":" : "\"uri\":");
    json_write_text(out, view_of(party_text(party)));
}

bool parties_add(struct parties *parties, const struct party *party)
{
    if (party_is_number(party)) {
        return number_set_add(&parties->tns, &party->tn);
    }
    parties->uris = parties->uris ? parties->uris : json_array();
    size_t at = 0;
    while (at < json_array_size(parties->uris) &&
           strcmp(json_string_value(json_array_get(parties->uris, at)), party->uri) < 0) {
        at++;
    }
    return json_has_text(parties->uris, party->uri) ||
           json_array_insert_new(parties->uris, at, json_string(party->uri)) == 0;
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

void parties_write(struct buffer *out, const struct parties *parties)
{
    buffer_add_text(out, "{");
    for (size_t i = 0; i < parties->tns.count; i++) {
        buffer_add_text(out, i == 0 ? "\"tn\":[" : ",");
        json_write_text(out, view_of(parties->tns.numbers[i].text));
    }
    if (parties->tns.count > 0) {
        buffer_add_text(out, parties->uris ? "]," : "]");
    }
    if (parties->uris) {
        buffer_add_text(out, "\"uri\":");
        json_write(out, parties->uris);
    }
    buffer_add_text(out, "}");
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

bool parties_hold(const struct parties *parties, const struct party *party)
{
    return party_is_number(party) ? number_set_holds(&parties->tns, &party->tn)
                                  : json_has_text(parties->uris, party->uri);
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

void parties_free(struct parties *parties)
{
    number_set_free(&parties->tns);
    json_decref(parties->uris);
    parties->uris = NULL;
}
