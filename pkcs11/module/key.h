/* Private keys in a token: vetting one, and signing with it. */
#pragma once

#include "search.h"

#include "stirvault/es256.h"

/* The DER of P-256's object identifier, as CKA_EC_PARAMS holds it. */
#define KEY_P256_PARAMETERS                                        \
    {                                                              \
        0x06, 0x08, 0x2A, 0x86, 0x48, 0xCE, 0x3D, 0x03, 0x01, 0x07 \
    }

/* One C_SignInit and one C_Sign. Anything but 64 bytes is a failure. `*busy` tells
 * whether the failure is one with which tokens say that they are overloaded. */
enum outcome key_sign(struct session session, CK_OBJECT_HANDLE key, const struct digest *digest,
                      struct signature *signature, bool *busy, struct error *error);

/* The same, with patience for a token that is busy. */
enum outcome key_sign_patiently(struct session session, CK_OBJECT_HANDLE key,
                                const struct digest *digest, struct signature *signature,
                                struct error *error);

/* Makes a test signature, over random bytes whose digest it gives. */
enum outcome key_test(struct session session, CK_OBJECT_HANDLE key, struct digest *digest,
                      struct signature *signature, struct error *error);

/* Refuses a key that is not P-256, may not sign, or wants a PIN each time; and unless that is
 * `waived`, one that is `*unprotected`. It must come before any signing: SoftHSM can crash on a key
 * of the wrong type. */
enum outcome key_vet(struct session session, CK_OBJECT_HANDLE key, bool waived, bool *unprotected,
                     struct error *error);

/* A test signature that does not verify gives OUTCOME_REFUSED. */
enum outcome key_prove_wanted(struct session session, CK_OBJECT_HANDLE key,
                              const struct wanted_key *wanted, struct error *error);

/* Finds a key, unless `*key` is a handle already; then vets its attributes, and proves it.
 * `*unprotected` is set if the key passed only thanks to its waiver. */
enum outcome key_acquire(struct session session, const struct wanted_key *wanted,
                         CK_OBJECT_HANDLE *key, bool *unprotected, struct error *error);
