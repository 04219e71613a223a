/* Public keys and private key files. The only private keys that we read are the API's for TLS. */
#pragma once

#include "stirvault/error.h"
#include "stirvault/es256.h"

#include <openssl/x509.h>

/* Starts zeroed. */
struct key_list {
    EVP_PKEY **keys;
    size_t count;
};

/* Takes its own reference. False without memory. */
bool key_list_add(struct key_list *list, EVP_PKEY *key);
/* Adds the P-256 keys of PEM public keys and certificates, in any mixture. */
bool key_list_read(struct key_list *list, struct view pem, struct error *error);
void key_list_free(struct key_list *list);

/* The first public key in `pem`, which the caller frees. */
EVP_PKEY *key_read_public(struct view pem, struct error *error);

/* The SHA-256 of the key's SubjectPublicKeyInfo, in hexadecimal; empty on failure. */
struct fingerprint key_fingerprint(const EVP_PKEY *key);

/* False unless it is a P-256 key. */
bool key_describe(const EVP_PKEY *key, struct public_half *half);

/* Whether `pem` is an unencrypted private key that belongs to the certificate. */
bool key_file_matches(struct view pem, const X509 *certificate, struct error *error);
