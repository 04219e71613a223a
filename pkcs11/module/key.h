/* Private keys in a token: finding one, vetting it, and signing with it. */
#pragma once

#include "module.h"
#include "names.h"

#include "stirvault/es256.h"

/* The DER of P-256's object identifier, as CKA_EC_PARAMS holds it. */
#define KEY_P256_PARAMETERS                                        \
    {                                                              \
        0x06, 0x08, 0x2A, 0x86, 0x48, 0xCE, 0x3D, 0x03, 0x01, 0x07 \
    }

struct session {
    struct caller *caller;
    CK_SESSION_HANDLE handle;
};

/* Counts the objects of a class with this name, up to two, and gives the first. */
enum outcome key_search(struct session session, CK_OBJECT_CLASS class, struct key_name *name,
                        CK_OBJECT_HANDLE *first, CK_ULONG *count, struct error *error);

/* Reads one attribute into `value`, which has room for `*len` bytes. */
CK_RV key_read(struct session session, CK_OBJECT_HANDLE key, CK_ATTRIBUTE_TYPE type, void *value,
               size_t *len);

/* One C_SignInit and one C_Sign. Anything but 64 bytes is a failure. `*busy` tells
 * whether the failure is one with which tokens say that they are overloaded. */
enum outcome key_sign(struct session session, CK_OBJECT_HANDLE key, const struct digest *digest,
                      struct signature *signature, bool *busy, struct error *error);

/* Makes a test signature over random bytes, and checks it against `public_key`. A signature that
 * does not verify gives OUTCOME_REFUSED. */
enum outcome key_prove(struct session session, CK_OBJECT_HANDLE key, EVP_PKEY *public_key,
                       struct error *error);
enum outcome key_prove_wanted(struct session session, CK_OBJECT_HANDLE key,
                              const struct wanted_key *wanted, struct error *error);

/* Finds a key, unless `*key` is a handle already; then vets its attributes, and proves it.
 * `*unprotected` is set if the key passed only thanks to its waiver. */
enum outcome key_acquire(struct session session, const struct wanted_key *wanted,
                         CK_OBJECT_HANDLE *key, bool *unprotected, struct error *error);
