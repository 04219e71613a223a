/* Signing a request or a message with a token's key, and keeping a certificate beside it. */
#include "module/events.h"
#include "signer.h"

static void report(const struct signer *signer, const char *event)
{
    events_report(event, json_pack("{soss}", "label", json_text(signer->family.items->label), "key",
                                   key_fingerprint(signer->public_key).text));
}

static bool set_signature(X509_REQ *request, const struct signature *signature)
{
    uint8_t der[DER_SIGNATURE_MAX];
    size_t len = signature_to_der(signature, der);
    X509_ALGOR *algorithm = X509_ALGOR_new();
    ASN1_BIT_STRING *bits = ASN1_BIT_STRING_new();
    bool ok =
        algorithm && bits && len > 0 && ASN1_STRING_set(bits, der, (int)len) == 1 &&
        X509_ALGOR_set0(algorithm, OBJ_nid2obj(NID_ecdsa_with_SHA256), V_ASN1_UNDEF, NULL) == 1 &&
        X509_REQ_set1_signature_algo(request, algorithm) == 1;
    if (ok) {
        bits->flags = ASN1_STRING_FLAG_BITS_LEFT; /* none, or zeros at its end would be cut off */
        X509_REQ_set0_signature(request, bits);
    } else {
        ASN1_BIT_STRING_free(bits);
    }
    X509_ALGOR_free(algorithm);
    return ok;
}

static bool sign_request(const struct signer *signer, X509_REQ *request, struct error *error)
{
    unsigned char *body = NULL;
    int len = X509_REQ_set_pubkey(request, signer->public_key) == 1
                  ? i2d_re_X509_REQ_tbs(request, &body)
                  : 0;
    struct signature signature;
    bool ok =
        (len > 0 || FAIL(error, "out of memory")) &&
        signer_sign(signer, (struct view){(const char *)body, (size_t)len}, &signature, error) &&
        ((set_signature(request, &signature) &&
          X509_REQ_verify(request, signer->public_key) == 1) ||
         FAIL(error, "the signed request does not verify"));
    OPENSSL_free(body);
    return ok;
}

bool token_sign_request(const struct config_token *token, const char *state_dir,
                        struct key_choice key, X509_REQ *request, struct error *error)
{
    struct connection connection;
    struct signer signer = {0};
    bool ok = connection_open(&connection, token, state_dir, error) &&
              signer_open(&signer, &connection, key, error) &&
              sign_request(&signer, request, error);
    if (ok) {
        report(&signer, "request-signed");
    }
    signer_close(&signer);
    connection_close(&connection);
    return ok;
}

bool token_sign_bytes(const struct config_token *token, const char *state_dir,
                      struct key_choice key, struct view bytes, struct signature *signature,
                      struct error *error)
{
    struct connection connection;
    struct signer signer = {0};
    bool ok = connection_open(&connection, token, state_dir, error) &&
              signer_open(&signer, &connection, key, error) &&
              signer_sign(&signer, bytes, signature, error);
    signer_close(&signer);
    connection_close(&connection);
    return ok;
}

static bool create_certificate(const struct signer *signer, const X509 *certificate,
                               struct error *error)
{
    const struct object *key = signer->family.items;
    CK_OBJECT_CLASS class = CKO_CERTIFICATE;
    CK_CERTIFICATE_TYPE type = CKC_X_509;
    CK_BBOOL yes = CK_TRUE;
    unsigned char *parts[4] = {NULL};
    int lens[] = {i2d_X509(certificate, &parts[0]),
                  i2d_X509_NAME(X509_get_subject_name(certificate), &parts[1]),
                  i2d_X509_NAME(X509_get_issuer_name(certificate), &parts[2]),
                  i2d_ASN1_INTEGER(X509_get0_serialNumber(certificate), &parts[3])};
    char *label = OPENSSL_memdup(key->label.ptr, key->label.len + 1);
    char *id = OPENSSL_memdup(key->id.ptr, key->id.len + 1);
    CK_ATTRIBUTE template[] = {
        {CKA_CLASS, &class, sizeof class},
        {CKA_CERTIFICATE_TYPE, &type, sizeof type},
        {CKA_TOKEN, &yes, 1},
        {CKA_VALUE, parts[0], (CK_ULONG)lens[0]},
        {CKA_SUBJECT, parts[1], (CK_ULONG)lens[1]},
        {CKA_ISSUER, parts[2], (CK_ULONG)lens[2]},
        {CKA_SERIAL_NUMBER, parts[3], (CK_ULONG)lens[3]},
        {CKA_ID, id, key->id.len},
        {CKA_LABEL, label, key->label.len},
    };
    CK_OBJECT_HANDLE made = CK_INVALID_HANDLE;
    struct session session = signer->session;
    CK_RV result = parts[0] && parts[1] && parts[2] && parts[3] && label && id
                       ? CALL(session.caller, C_CreateObject, session.handle, template,
                              ARRAY_LEN(template) - (key->label.len == 0), &made)
                       : CKR_HOST_MEMORY;
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        OPENSSL_free(parts[i]);
    }
    OPENSSL_free(label);
    OPENSSL_free(id);
    return result == CKR_OK || caller_fail(session.caller, result, error) == OUTCOME_OK;
}

/* Null unless it is a certificate for the signer's key. The caller frees it. */
static X509 *read_own_certificate(const struct signer *signer, const struct object *object)
{
    struct buffer der = {0};
    X509 *certificate =
        object->class == CKO_CERTIFICATE &&
                object_read(signer->session, object->handle, CKA_VALUE, &der) == CKR_OK
            ? d2i_X509(NULL, &(const unsigned char *){(const unsigned char *)der.data},
                       (long)der.len)
            : NULL;
    buffer_free(&der);
    if (certificate && EVP_PKEY_eq(X509_get0_pubkey(certificate), signer->public_key) == 1) {
        return certificate;
    }
    X509_free(certificate);
    return NULL;
}

/* It takes the place of any earlier certificate for the key, once it is there itself. */
static bool store_certificate(const struct signer *signer, const X509 *certificate,
                              struct error *error)
{
    const struct object *same = NULL;
    const struct object *end = signer->family.items + signer->family.count;
    for (const struct object *object = signer->family.items; object < end; object++) {
        X509 *stored = read_own_certificate(signer, object);
        same = stored && X509_cmp(stored, certificate) == 0 ? object : same;
        X509_free(stored);
    }
    if (!same && !create_certificate(signer, certificate, error)) {
        return FAIL_IN(error, "cannot store the certificate");
    }
    for (const struct object *object = signer->family.items; object < end; object++) {
        X509 *stored = object == same ? NULL : read_own_certificate(signer, object);
        if (stored && X509_cmp(stored, certificate) != 0) {
            CALL(signer->session.caller, C_DestroyObject, signer->session.handle, object->handle);
        }
        X509_free(stored);
    }
    report(signer, "certificate-stored");
    return true;
}

bool token_store_certificate(const struct config_token *token, const char *state_dir,
                             const char *name, X509 *certificate, struct error *error)
{
    struct connection connection;
    struct signer signer = {0};
    EVP_PKEY *public_key = X509_get0_pubkey(certificate);
    struct wanted_key wanted = {
        .name = name, .allow_extractable = true, .may_have_namesakes = true};
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    bool ok = connection_open(&connection, token, state_dir, error) &&
              (key_describe(public_key, &wanted.half) || FAIL(error, "the key is not P-256")) &&
              key_acquire(connection.session, &wanted, &key, &(bool){false}, error) == OUTCOME_OK &&
              signer_open_handle(&signer, connection.session, key,
                                 &(struct key_list){&public_key, 1}, error) &&
              store_certificate(&signer, certificate, error);
    signer_close(&signer);
    connection_close(&connection);
    return ok;
}
