#include "public_key.h"

#include "stirvault/certificate.h"

#include <openssl/core_names.h>
#include <openssl/param_build.h>

/* Reads attributes until the token fails. One that it does not have is empty. */
struct reading {
    struct session session;
    CK_OBJECT_HANDLE object;
    CK_RV failure;
    struct buffer values[2];
};

static struct view take(struct reading *reading, size_t slot, CK_ATTRIBUTE_TYPE type)
{
    struct buffer *value = &reading->values[slot];
    buffer_truncate(value, 0);
    if (reading->failure == CKR_OK) {
        CK_RV result = object_read(reading->session, reading->object, type, value);
        reading->failure = result == CKR_ATTRIBUTE_TYPE_INVALID ? CKR_OK : result;
    }
    return buffer_view(value);
}

static const unsigned char *bytes_of(struct view view)
{
    return (const unsigned char *)view.ptr;
}

/* It releases `builder`. */
static EVP_PKEY *build(const char *type, OSSL_PARAM_BLD *builder, bool is_whole)
{
    OSSL_PARAM *parameters = is_whole ? OSSL_PARAM_BLD_to_param(builder) : NULL;
    EVP_PKEY_CTX *context = parameters ? EVP_PKEY_CTX_new_from_name(NULL, type, NULL) : NULL;
    EVP_PKEY *key = NULL;
    if (context && EVP_PKEY_fromdata_init(context) == 1) {
        EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, parameters);
    }
    EVP_PKEY_CTX_free(context);
    OSSL_PARAM_free(parameters);
    OSSL_PARAM_BLD_free(builder);
    return key;
}

static EVP_PKEY *make_on_curve(const char *curve, const unsigned char *point, size_t len)
{
    OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    return build(
        "EC", builder,
        builder && OSSL_PARAM_BLD_push_utf8_string(builder, OSSL_PKEY_PARAM_GROUP_NAME, curve, 0) &&
            OSSL_PARAM_BLD_push_octet_string(builder, OSSL_PKEY_PARAM_PUB_KEY, point, len));
}

/* The point should be in an OCTET STRING, and often is not. */
static EVP_PKEY *read_ec(struct reading *reading)
{
    struct view point = take(reading, 0, CKA_EC_POINT);
    EVP_PKEY *key = point.len > 0 ? es256_key_from_point(point) : NULL;
    if (key || point.len == 0) {
        return key;
    }
    struct view parameters = take(reading, 1, CKA_EC_PARAMS);
    ASN1_OBJECT *oid =
        d2i_ASN1_OBJECT(NULL, &(const unsigned char *){bytes_of(parameters)}, (long)parameters.len);
    ASN1_OCTET_STRING *inner =
        d2i_ASN1_OCTET_STRING(NULL, &(const unsigned char *){bytes_of(point)}, (long)point.len);
    const char *curve = OBJ_nid2sn(OBJ_obj2nid(oid));
    key = inner ? make_on_curve(curve, inner->data, (size_t)inner->length) : NULL;
    key = key ? key : make_on_curve(curve, bytes_of(point), point.len);
    ASN1_OCTET_STRING_free(inner);
    ASN1_OBJECT_free(oid);
    return key;
}

static EVP_PKEY *read_rsa(struct reading *reading)
{
    struct view modulus = take(reading, 0, CKA_MODULUS);
    struct view exponent = modulus.len > 0 ? take(reading, 1, CKA_PUBLIC_EXPONENT) : modulus;
    if (exponent.len == 0) {
        return NULL;
    }
    BIGNUM *n = BN_bin2bn(bytes_of(modulus), (int)modulus.len, NULL);
    BIGNUM *e = BN_bin2bn(bytes_of(exponent), (int)exponent.len, NULL);
    OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    EVP_PKEY *key =
        build("RSA", builder,
              builder && n && e && OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_N, n) &&
                  OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_E, e));
    BN_free(n);
    BN_free(e);
    return key;
}

static EVP_PKEY *read_info(struct reading *reading)
{
    struct view der = take(reading, 0, CKA_PUBLIC_KEY_INFO);
    return der.len > 0 ? d2i_PUBKEY(NULL, &(const unsigned char *){bytes_of(der)}, (long)der.len)
                       : NULL;
}

static EVP_PKEY *read_certificate(struct reading *reading)
{
    struct view der = take(reading, 0, CKA_VALUE);
    X509 *certificate =
        der.len > 0 ? d2i_X509(NULL, &(const unsigned char *){bytes_of(der)}, (long)der.len) : NULL;
    EVP_PKEY *key = certificate ? X509_get_pubkey(certificate) : NULL;
    X509_free(certificate);
    return key;
}

CK_RV public_key_read(struct session session, const struct object *object, EVP_PKEY **key)
{
    struct reading reading = {session, object->handle};
    if (object->class == CKO_CERTIFICATE) {
        *key = read_certificate(&reading);
    } else {
        *key = read_ec(&reading);
        *key = *key ? *key : read_rsa(&reading);
        *key = *key ? *key : read_info(&reading);
    }
    buffer_free(&reading.values[0]);
    buffer_free(&reading.values[1]);
    return reading.failure;
}

/* The object of a class that belongs to the key most closely, and how many do so as closely. */
static const struct object *find_closest(const struct objects *objects, const struct object *key,
                                         CK_OBJECT_CLASS class, enum kinship least, size_t *count)
{
    const struct object *closest = NULL;
    *count = 0;
    for (size_t i = 0; i < objects->count; i++) {
        const struct object *other = &objects->items[i];
        enum kinship kinship =
            other->class == class ? objects_belong(objects, key, other) : KIN_NONE;
        if (kinship >= least) {
            *count = kinship > least ? 1 : *count + 1;
            least = kinship;
            closest = other;
        }
    }
    return closest;
}

bool public_key_guess(struct session session, const struct objects *objects,
                      const struct object *key, EVP_PKEY **public_key, struct error *error)
{
    size_t count = 0;
    const struct object *half = find_closest(objects, key, CKO_PUBLIC_KEY, KIN_BY_LABEL, &count);
    *public_key = NULL;
    if (count > 1) {
        return FAIL(error, "the token has several public halves for the key");
    }
    CK_RV result = half ? public_key_read(session, half, public_key) : CKR_OK;
    if (result != CKR_OK) {
        return caller_fail(session.caller, result, error) == OUTCOME_OK;
    }
    /* Tokens refuse in all manner of ways what a private key need not have. */
    const struct object *certificate =
        find_closest(objects, key, CKO_CERTIFICATE, KIN_BY_ID, &count);
    if (!*public_key) {
        public_key_read(session, key, public_key);
    }
    if (!*public_key && count == 1) {
        public_key_read(session, certificate, public_key);
    }
    return true;
}

json_t *public_key_to_json(const EVP_PKEY *key)
{
    if (!key) {
        return json_null();
    }
    struct buffer pem = {0};
    public_key_write(&pem, key);
    json_t *text = pem.failed ? NULL : json_string(pem.data);
    buffer_free(&pem);
    return text;
}
