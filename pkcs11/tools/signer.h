/* A private key that has shown, by a test signature, what its public key is. */
#pragma once

#include "connection.h"
#include "objects.h"

#include "stirvault/token.h"

/* Starts zeroed. Close it after a failure too. */
struct signer {
    struct session session;
    struct objects family; /* the key is the first */
    EVP_PKEY *public_key;
};

bool signer_open(struct signer *signer, struct connection *connection, struct key_choice choice,
                 struct error *error);
bool signer_open_handle(struct signer *signer, struct session session, CK_OBJECT_HANDLE key,
                        const struct key_list *hints, struct error *error);
void signer_close(struct signer *signer);

/* ES256, and checked. */
bool signer_sign(const struct signer *signer, struct view bytes, struct signature *signature,
                 struct error *error);
