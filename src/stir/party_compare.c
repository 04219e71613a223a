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

struct party party_as_received(const struct party *signalled)
{
    struct party party = {0};
    memcpy(party.tn.text, signalled->tn.received, sizeof party.tn.text);
    return party_is_number(&party) ? party : *signalled;
}

bool party_is_claimed(const struct party *signalled, const struct party *claimed)
{
    return party_equal(signalled, claimed) ||
           (signalled->tn.received[0] && strcmp(signalled->tn.received, claimed->tn.text) == 0);
}

bool parties_claim(const struct parties *claimed, const struct party *signalled)
{
    if (parties_hold(claimed, signalled)) {
        return true;
    }
    struct party received = party_as_received(signalled);
    return parties_hold(claimed, &received);
}

bool parties_claim_all(const struct parties *claimed, const struct parties *signalled)
{
    for (size_t i = 0; i < parties_count(signalled); i++) {
        struct party party = parties_at(signalled, i);
        if (!parties_claim(claimed, &party)) {
            return false;
        }
    }
    return true;
}

bool party_is_anonymous(const struct party *party)
{
    struct view rest = view_of(party->uri);
    view_split(&rest, ':');
    struct view user = view_split(&rest, '@');
    return view_is(user, "anonymous") || view_is(user, "unavailable") ||
           view_is(user, "restricted") || view_is(user, "unknown") ||
           view_is(rest, "anonymous.invalid") || view_is(rest, "unknown.invalid");
}

struct party_words party_in_words(const struct party *party)
{
    struct party_words words;
    const char *received = party->tn.received;
    snprintf(words.text, sizeof words.text, "%.100s%s%s%s", party_text(party),
             received[0] ? " (received as " : "", received, received[0] ? ")" : "");
    return words;
}

struct party_words parties_in_words(const struct parties *parties)
{
    struct party_words words = {""};
    size_t count = parties_count(parties);
    for (size_t i = 0, len = 0; i < count; i++, len = strlen(words.text)) {
        struct party party = parties_at(parties, i);
        struct party_words one = party_in_words(&party);
        if (i > 0 && len + strlen(one.text) + sizeof ",  and 999 more" > sizeof words.text) {
            snprintf(words.text + len, sizeof words.text - len, " and %zu more", count - i);
            break;
        }
        snprintf(words.text + len, sizeof words.text - len, "%s%.140s", i > 0 ? ", " : "",
                 one.text);
    }
    return words;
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
