/* New keys, for `key generate` and for the probe. */
#pragma once

#include "signer.h"
#include "template.h"

/* Starts zeroed. */
struct new_key {
    const char *label; /* borrowed */
    struct key_name name;
    struct key_pair pair;
    struct signer signer; /* open once it is made */
    json_t *description;  /* as token_generate_key gives it */
    bool may_be_left;     /* on the token, after new_key_make has failed */
};

/* After a failure nothing is left on the token, or the error says what is. */
bool new_key_make(struct new_key *key, struct session session, const char *label, bool lasting,
                  struct error *error);
/* Takes it off the token, and makes sure of that. What is not known to be this key stays. */
bool new_key_destroy(struct new_key *key, struct session session, struct error *error);
void new_key_free(struct new_key *key);
