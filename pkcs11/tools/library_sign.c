/* Signing through OpenSSL with a token's key, and keeping a certificate beside it. */
#include "library.h"
#include "module/events.h"
#include "module/names.h"

#include "stirvault/keys.h"
#include "stirvault/token.h"

/* A logged-in token and one of its keys. Starts zeroed. */
struct signer {
    struct library library;
    PKCS11_TOKEN *token;
    PKCS11_KEY *key;
    EVP_PKEY *private_key;
    EVP_PKEY *public_key; /* a copy that owes libp11 nothing */
};

static bool is_named(const PKCS11_KEY *key, const struct key_name *name)
{
    return (name->label_len == 0 ||
            view_equal(view_of(key->label), (struct view){name->label, name->label_len})) &&
           (name->id_len == 0 ||
            view_equal(library_key_id(key), (struct view){name->id, name->id_len}));
}

static bool find_key(struct signer *signer, const struct keys *keys, const char *label,
                     struct error *error)
{
    struct key_name name;
    if (!names_parse_key(label, &name, error)) {
        return false;
    }
    unsigned count = 0;
    for (unsigned i = 0; i < keys->private_count; i++) {
        if (is_named(&keys->private_halves[i], &name)) {
            signer->key = &keys->private_halves[i];
            count++;
        }
    }
    return count == 1 ||
           FAIL(error, "%s private key is labelled '%s'", count ? "more than one" : "no", label);
}

static bool open_signer(struct signer *signer, const struct config_token *token,
                        const char *state_dir, const char *label, struct error *error)
{
    signer->library.login.state_dir = state_dir;
    signer->token = library_open_token(&signer->library, token, error);
    struct keys keys = {0};
    if (!signer->token || !library_list_keys(signer->token, &keys, error) ||
        !find_key(signer, &keys, label, error)) {
        return false;
    }
    EVP_PKEY *public_half = library_public_half(&keys, signer->key);
    unsigned char *der = NULL;
    int len = es256_key_fits(public_half) ? i2d_PUBKEY(public_half, &der) : 0;
    const unsigned char *at = der;
    signer->public_key = len > 0 ? d2i_PUBKEY(NULL, &at, len) : NULL;
    signer->private_key = signer->public_key ? PKCS11_get_private_key(signer->key) : NULL;
    OPENSSL_free(der);
    EVP_PKEY_free(public_half);
    return signer->private_key || FAIL(error, "the key '%s' has no P-256 public half", label);
}

static void close_signer(struct signer *signer)
{
    EVP_PKEY_free(signer->private_key);
    EVP_PKEY_free(signer->public_key);
    library_close(&signer->library);
}

static void report(const struct signer *signer, const char *event)
{
    events_report(event, json_pack("{soss}", "label", json_text(view_of(signer->key->label)), "key",
                                   key_fingerprint(signer->public_key).text));
}

/* libp11 does not check the length of what the token answers, so each signature is verified. */
static bool fail_to_match(struct error *error)
{
    return FAIL(error, "the token's signature does not match the key's public half");
}

bool token_sign_request(const struct config_token *token, const char *state_dir, const char *label,
                        X509_REQ *request, struct error *error)
{
    struct signer signer = {0};
    bool ok = open_signer(&signer, token, state_dir, label, error) &&
              ((X509_REQ_set_pubkey(request, signer.public_key) == 1 &&
                X509_REQ_sign(request, signer.private_key, EVP_sha256()) > 0) ||
               library_fail(error, "sign the request")) &&
              (X509_REQ_verify(request, signer.public_key) == 1 || fail_to_match(error));
    if (ok) {
        report(&signer, "request-signed");
    }
    close_signer(&signer);
    return ok;
}

bool token_sign_bytes(const struct config_token *token, const char *state_dir, const char *label,
                      struct view bytes, struct signature *signature, struct error *error)
{
    struct signer signer = {0};
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    unsigned char der[160];
    size_t len = sizeof der;
    struct digest digest;
    bool ok =
        open_signer(&signer, token, state_dir, label, error) &&
        ((context &&
          EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, signer.private_key) == 1 &&
          EVP_DigestSign(context, der, &len, (const unsigned char *)bytes.ptr, bytes.len) == 1) ||
         library_fail(error, "sign")) &&
        ((signature_from_der((struct view){(const char *)der, len}, signature) &&
          digest_compute(bytes, &digest) &&
          es256_verify_digest(signer.public_key, &digest, signature)) ||
         fail_to_match(error));
    EVP_MD_CTX_free(context);
    close_signer(&signer);
    return ok;
}

/* It takes the place of any earlier certificate for the key, once it is there itself. */
static bool store_certificate(const struct signer *signer, X509 *certificate, struct error *error)
{
    PKCS11_KEY *key = signer->key;
    PKCS11_CERT *stored = NULL;
    unsigned count = 0;
    if (PKCS11_store_certificate(signer->token, certificate, key->label, key->id, key->id_len,
                                 NULL) != 0 ||
        PKCS11_enumerate_certs(signer->token, &stored, &count) != 0) {
        return library_fail(error, "store the certificate");
    }
    bool kept = false;
    for (unsigned i = 0; i < count; i++) {
        if (!view_equal(view_of(stored[i].label), view_of(key->label)) || !stored[i].x509 ||
            EVP_PKEY_eq(X509_get0_pubkey(stored[i].x509), signer->public_key) != 1) {
            continue;
        }
        if (!kept && X509_cmp(stored[i].x509, certificate) == 0) {
            kept = true;
        } else {
            PKCS11_remove_certificate(&stored[i]);
        }
    }
    report(signer, "certificate-stored");
    return true;
}

bool token_store_certificate(const struct config_token *token, const char *state_dir,
                             const char *label, X509 *certificate, struct error *error)
{
    struct signer signer = {0};
    bool ok = open_signer(&signer, token, state_dir, label, error) &&
              store_certificate(&signer, certificate, error);
    close_signer(&signer);
    return ok;
}
