/* What the parts of the SIP reader share. */
#pragma once

#include "stirvault/sip.h"

#include <sofia-sip/sip_header.h>

#define ASSERTED "P-Asserted-Identity"
/* RFC 3261 section 25.1 */
#define TOKEN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-.!%*_+`'~"

/* One of the two fields that may name the caller. */
struct candidate {
    struct party party;
    struct error fault; /* empty unless it cannot be read */
};

struct parsing {
    const struct sip_rules *rules;
    struct sip_request *request;
    struct error *error;
    su_home_t home;
    bool lacks_memory;
    unsigned seen;   /* a bit for each row of FIELDS */
    bool has_to_tag; /* beyond doubt */
    struct candidate from;
    struct candidate asserted;
    struct party asserted_tel; /* its values so far, by scheme */
    struct party asserted_sip;
    struct view body_type;
    int64_t body_len; /* negative if it is not declared */
};

/* sip_party.c */
const char *sip_terminated(struct parsing *parsing, struct view text);
bool sip_read_party(struct parsing *parsing, struct view written, const url_t *url,
                    struct party *party);
bool sip_has_tag(struct parsing *parsing, struct view value);
bool sip_read_address(struct parsing *parsing, struct view value, struct party *party);

/* sip_caller.c. The first notes as a suspect any number that a lenient parser might find in a
 * faulty field. The second reads an address that may be the caller's, and notes it likewise. The
 * last follows the last field, and returns why the caller is unknown, or null. */
void sip_salvage_suspects(struct parsing *parsing, struct view value);
bool sip_read_suspect(struct parsing *parsing, struct view value, struct party *party);
bool sip_read_asserted(struct parsing *parsing, struct view values);
const char *sip_choose_caller(struct parsing *parsing);
