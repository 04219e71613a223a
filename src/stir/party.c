#include "stirvault/party.h"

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

bool parties_hold(const struct parties *parties, const struct party *party)
{
    return party_is_number(party) ? number_set_holds(&parties->tns, &party->tn)
                                  : json_has_text(parties->uris, party->uri);
}

void parties_free(struct parties *parties)
{
    number_set_free(&parties->tns);
    json_decref(parties->uris);
    parties->uris = NULL;
}
