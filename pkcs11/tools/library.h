/* A command's way into a token through libp11. */
#pragma once

#include "module/login.h"

#include <libp11.h>

/* Starts zeroed but for `login.state_dir`. Close it after a failure too, and after every key from
 * it has been freed. */
struct library {
    PKCS11_CTX *context;
    CK_FUNCTION_LIST *functions;
    bool loaded;
    PKCS11_SLOT *slots;
    unsigned slot_count;
    /* The slots that the token's URI matches. */
    CK_SLOT_ID *matches;
    CK_ULONG match_count;
    struct login login;
};

struct keys {
    PKCS11_KEY *private_halves;
    unsigned private_count;
    PKCS11_KEY *public_halves;
    unsigned public_count;
};

bool library_open(struct library *library, const struct config_token *token, struct error *error);
void library_close(struct library *library);

/* One of the slots that match, or null. */
PKCS11_SLOT *library_slot(const struct library *library, size_t index);

/* library_open, and then a login to the one token that matches. */
PKCS11_TOKEN *library_open_token(struct library *library, const struct config_token *token,
                                 struct error *error);

bool library_list_keys(PKCS11_TOKEN *token, struct keys *keys, struct error *error);
struct view library_key_id(const PKCS11_KEY *key);
EVP_PKEY *library_public_half(const struct keys *keys, const PKCS11_KEY *private_half);

/* Sets the error from OpenSSL's queue, and returns false. */
bool library_fail(struct error *error, const char *action);
