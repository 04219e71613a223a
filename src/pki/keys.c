#include "stirvault/keys.h"

#include "pem.h"

#include "stirvault/encoding.h"
#include "stirvault/es256.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <stdlib.h>

bool key_list_add(struct key_list *list, EVP_PKEY *key)
{
    EVP_PKEY **keys = reallocarray(list->keys, list->count + 1, sizeof *keys);
    if (!keys) {
        return false;
    }
    list->keys = keys;
    list->keys[list->count++] = key;
    return EVP_PKEY_up_ref(key) == 1;
}

static EVP_PKEY *take_key(struct view *rest, struct error *error)
{
    struct view again = *rest;
    struct buffer der = {0};
    bool is_key = pem_take_block(rest, PEM_STRING_PUBLIC, &der, error);
    bool ok = is_key || pem_take_block(&again, PEM_STRING_X509, &der, error);
    const unsigned char *at = (const unsigned char *)der.data;
    X509 *certificate = ok && !is_key ? d2i_X509(NULL, &at, (long)der.len) : NULL;
    EVP_PKEY *key = is_key        ? d2i_PUBKEY(NULL, &at, (long)der.len)
                    : certificate ? X509_get_pubkey(certificate)
                                  : NULL;
    X509_free(certificate);
    buffer_free(&der);
    ERR_clear_error();
    if (!key) {
        error_set(error, "a PEM block is neither a public key nor a certificate");
    }
    return key;
}

EVP_PKEY *key_read_public(struct view pem, struct error *error)
{
    return take_key(&pem, error);
}

bool key_list_read(struct key_list *list, struct view pem, struct error *error)
{
    size_t before = list->count;
    while (pem_has_block(pem)) {
        EVP_PKEY *key = take_key(&pem, error);
        bool ok = key &&
                  (!es256_key_fits(key) || key_list_add(list, key) || FAIL(error, "out of memory"));
        EVP_PKEY_free(key);
        if (!ok) {
            return false;
        }
    }
    return list->count > before || FAIL(error, "no P-256 public key or certificate found, in PEM");
}

void key_list_free(struct key_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        EVP_PKEY_free(list->keys[i]);
    }
    free(list->keys);
    *list = (struct key_list){0};
}

struct fingerprint key_fingerprint(const EVP_PKEY *key)
{
    struct fingerprint fingerprint = {""};
    unsigned char *der = NULL;
    int len = i2d_PUBKEY(key, &der);
    struct digest digest;
    if (len > 0 && digest_compute((struct view){(const char *)der, (size_t)len}, &digest)) {
        hex_write(fingerprint.text, digest_view(&digest));
    }
    OPENSSL_free(der);
    return fingerprint;
}

static bool write_coordinate(const EVP_PKEY *key, const char *name, char *out, int size)
{
    BIGNUM *value = NULL;
    bool ok = EVP_PKEY_get_bn_param(key, name, &value) == 1 &&
              BN_bn2binpad(value, (unsigned char *)out, size) == size;
    BN_free(value);
    return ok;
}

bool key_describe(const EVP_PKEY *key, struct public_half *half)
{
    const int size = sizeof half->point / 2;
    *half = (struct public_half){.point = {POINT_CONVERSION_UNCOMPRESSED}};
    if (!es256_key_fits(key)) {
        return false;
    }
    half->fingerprint = key_fingerprint(key);
    return half->fingerprint.text[0] &&
           write_coordinate(key, OSSL_PKEY_PARAM_EC_PUB_X, half->point + 1, size) &&
           write_coordinate(key, OSSL_PKEY_PARAM_EC_PUB_Y, half->point + 1 + size, size);
}

bool key_file_matches(struct view pem, const X509 *certificate, struct error *error)
{
    /* An empty password, so that OpenSSL never asks for one. */
    char password[] = "";
    BIO *in = BIO_new_mem_buf(pem.ptr, (int)pem.len);
    EVP_PKEY *key = in ? PEM_read_bio_PrivateKey(in, NULL, NULL, password) : NULL;
    bool ok = (key || FAIL(error, "it is not an unencrypted private key in PEM")) &&
              (X509_check_private_key(certificate, key) == 1 ||
               FAIL(error, "it is not the key of the first certificate in tls-certificate"));
    EVP_PKEY_free(key);
    BIO_free(in);
    ERR_clear_error();
    return ok;
}
