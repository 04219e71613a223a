/* Who a call is from or to: a telephone number or a URI, in the form in which RFC 8224 section 8
 * signs and compares it. */
#pragma once

#include "stirvault/number.h"

#define PARTY_URI_MAX 255
#define PARTY_URIS_MAX 16

/* At most one member is not empty. Zeroed, it is nobody. */
struct party {
    struct number tn;
    char uri[PARTY_URI_MAX + 1];
};

/* Starts zeroed; release it with parties_free. */
struct parties {
    struct number_set tns;
    json_t *uris; /* sorted, with no repeats; null for none */
};

/* What a "uri" member is taken for. */
enum uri_reading {
    URIS_UNSEEN,    /* ATIS-1000082 knows only numbers */
    URIS_SIGNALLED, /* one that holds a number is that number */
    URIS_CLAIMED,   /* it stays a URI, as its signer meant */
};

struct party_rules {
    struct number_rules numbers;
    enum uri_reading uris;
};

/* Reads a sip, sips, tel or urn:service URI from the signalling. `plan` may be null. */
bool party_from_uri(struct view uri, const struct dial_plan *plan, struct party *party,
                    struct error *error);
/* Reads {"tn": "..."} or {"uri": "..."}. */
bool party_from_json(const json_t *identity, const struct party_rules *rules, struct party *party,
                     struct error *error);
/* A new object; null without memory. */
json_t *party_to_json(const struct party *party);
/* Appends that object's one member, as canonical JSON. */
void party_write_member(struct buffer *out, const struct party *party);

bool party_is_number(const struct party *party);
/* The number or the URI; empty for nobody. */
const char *party_text(const struct party *party);
/* The host of a SIP URI; else absent. */
struct view party_domain(const struct party *party);
bool party_equal(const struct party *a, const struct party *b);
/* As it was before a dial plan changed it, if one did. */
struct party party_as_received(const struct party *signalled);
/* Whether a claim names a party of the signalling: as the dial plan has made it, or as it came. */
bool party_is_claimed(const struct party *signalled, const struct party *claimed);
/* Whether it is a URI that withholds the caller, in one of the usual ways. */
bool party_is_anonymous(const struct party *party);

/* Reads {"tn": [...], "uri": [...]}, with one or both. Needs freeing after a failure too. */
bool parties_from_json(const json_t *identity, const struct party_rules *rules,
                       struct parties *parties, struct error *error);
/* Makes a set of one. False without memory. */
bool parties_of(const struct party *party, struct parties *parties);
/* False without memory, or if the set has no room for another number. */
bool parties_add(struct parties *parties, const struct party *party);
json_t *parties_to_json(const struct parties *parties);
/* Appends the same as canonical JSON. */
void parties_write(struct buffer *out, const struct parties *parties);

size_t parties_count(const struct parties *parties);
/* Numbers come first. Nobody, past the end. */
struct party parties_at(const struct parties *parties, size_t index);
bool parties_hold(const struct parties *parties, const struct party *party);
/* As party_is_claimed. */
bool parties_claim(const struct parties *claimed, const struct party *signalled);
bool parties_claim_all(const struct parties *claimed, const struct parties *signalled);

/* For messages. A number that a dial plan has changed is shown both ways, and a long list is cut.
 */
struct party_words {
    char text[160];
};

struct party_words party_in_words(const struct party *party);
struct party_words parties_in_words(const struct parties *parties);

void parties_free(struct parties *parties);
