#include "stirvault/es256.h"

#include "stirvault/jws.h"
#include "support.h"

#include <glob.h>
#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/pem.h>
#include <stdlib.h>
#include <string.h>

/* Searches for a case with odds of 1 in 256 give up after this many tries. */
#define TRIES_MAX 20000
#define POINT_LEN 65

static const struct view INPUT = BYTES("header.payload");

static EVP_PKEY *new_key(const char *curve)
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", curve);
    REQUIRE(key);
    return key;
}

static struct signature sign(EVP_PKEY *key)
{
    uint8_t der[80];
    size_t len = sizeof der;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    REQUIRE(context && EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key) == 1);
    REQUIRE(EVP_DigestSign(context, der, &len, (const uint8_t *)INPUT.ptr, INPUT.len) == 1);
    EVP_MD_CTX_free(context);
    const uint8_t *at = der;
    ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &at, (long)len);
    struct signature signature;
    REQUIRE(pair && BN_bn2binpad(ECDSA_SIG_get0_r(pair), signature.bytes, 32) == 32);
    REQUIRE(BN_bn2binpad(ECDSA_SIG_get0_s(pair), signature.bytes + 32, 32) == 32);
    ECDSA_SIG_free(pair);
    return signature;
}

static struct signature sign_until(EVP_PKEY *key, size_t at, uint8_t mask, uint8_t wanted)
{
    for (int i = 0; i < TRIES_MAX; i++) {
        struct signature signature = sign(key);
        if ((signature.bytes[at] & mask) == wanted) {
            return signature;
        }
    }
    fail_at(__FILE__, __LINE__, "no such signature came up");
}

static bool verifies(EVP_PKEY *key, struct view signature)
{
    struct buffer encoded = {0};
    reference_base64url(&encoded, signature);
    bool ok = es256_verify(key, INPUT, buffer_view(&encoded));
    buffer_free(&encoded);
    return ok;
}

/* DER drops a leading zero and adds one before a high bit; RFC 7518 section 3.4 does neither. */
TEST(every_shape_of_r_and_s_verifies)
{
    static const struct {
        const char *name;
        size_t at;
        uint8_t mask, wanted;
    } CASES[] = {
        {"short r", 0, 0xFF, 0},
        {"short s", 32, 0xFF, 0},
        {"high r", 0, 0x80, 0x80},
        {"high s", 32, 0x80, 0x80},
    };
    EVP_PKEY *key = new_key("P-256");
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct signature signature = sign_until(key, CASES[i].at, CASES[i].mask, CASES[i].wanted);
        CHECK(verifies(key, signature_view(&signature)), "%s", CASES[i].name);
    }
    EVP_PKEY_free(key);
}

TEST(only_the_very_signature_verifies)
{
    EVP_PKEY *key = new_key("P-256");
    EVP_PKEY *other = new_key("P-256");
    struct signature good = sign_until(key, 0, 0xFF, 0);
    char longer[sizeof good + 1] = {0};
    memcpy(longer, &good, sizeof good);
    assert_true(verifies(key, (struct view){longer, 64}));
    assert_false(verifies(key, (struct view){longer, 65}));
    assert_false(verifies(key, (struct view){longer + 1, 63}));
    assert_false(verifies(other, signature_view(&good)));
    assert_false(verifies(key, signature_view(&(struct signature){{0}})));
    assert_false(verifies(key, view_of("")));
    for (size_t i = 0; i < sizeof good; i++) {
        struct signature bad = good;
        bad.bytes[i] ^= 1;
        CHECK(!verifies(key, signature_view(&bad)), "byte %zu does not count", i);
    }
    EVP_PKEY_free(other);
    EVP_PKEY_free(key);
}

TEST(only_p256_fits)
{
    static const char *const CURVES[] = {"P-256", "P-384", "secp256k1"};
    for (size_t i = 0; i < ARRAY_LEN(CURVES); i++) {
        EVP_PKEY *key = new_key(CURVES[i]);
        CHECK(es256_key_fits(key) == (i == 0), "%s", CURVES[i]);
        EVP_PKEY_free(key);
    }
    assert_false(es256_key_fits(NULL));
}

static EVP_PKEY *new_key_with_x_opening(uint8_t first, uint8_t point[POINT_LEN])
{
    for (int i = 0; i < TRIES_MAX; i++) {
        EVP_PKEY *key = new_key("P-256");
        REQUIRE(
            EVP_PKEY_get_octet_string_param(key, OSSL_PKEY_PARAM_PUB_KEY, point, POINT_LEN, NULL));
        if (point[1] == first) {
            return key;
        }
        EVP_PKEY_free(key);
    }
    fail_at(__FILE__, __LINE__, "no such key came up");
}

static bool point_gives(const uint8_t *point, size_t len, const EVP_PKEY *expected)
{
    EVP_PKEY *key = es256_key_from_point((struct view){(const char *)point, len});
    bool right = expected ? key && EVP_PKEY_eq(key, expected) == 1 : !key;
    EVP_PKEY_free(key);
    return right;
}

/* A raw point that opens 04 3F is a whole OCTET STRING, and 04 41 is how a wrapped one opens. */
TEST(points_are_read_raw_and_wrapped)
{
    static const uint8_t FIRST[] = {0x3F, 0x41, 0x00};
    for (size_t i = 0; i < ARRAY_LEN(FIRST); i++) {
        uint8_t wrapped[2 + POINT_LEN] = {0x04, 0x41};
        uint8_t *raw = wrapped + 2;
        EVP_PKEY *key = new_key_with_x_opening(FIRST[i], raw);
        CHECK(point_gives(raw, POINT_LEN, key), "raw 04 %02X", FIRST[i]);
        CHECK(point_gives(wrapped, sizeof wrapped, key), "wrapped 04 %02X", FIRST[i]);
        assert_true(point_gives(raw, POINT_LEN - 1, NULL));
        assert_true(point_gives(wrapped, sizeof wrapped - 1, NULL));
        raw[POINT_LEN - 1] ^= 1; /* off the curve */
        assert_true(point_gives(raw, POINT_LEN, NULL));
        assert_true(point_gives(wrapped, sizeof wrapped, NULL));
        EVP_PKEY_free(key);
    }
}

static void check_vector(const char *path)
{
    json_t *vector = json_load_file(path, 0, NULL);
    struct view pem = json_view(json_object_get(vector, "public_key_pem"));
    BIO *in = BIO_new_mem_buf(pem.ptr, (int)pem.len);
    EVP_PKEY *key = in ? PEM_read_bio_PUBKEY(in, NULL, NULL, NULL) : NULL;
    struct jws jws;
    CHECK(key && jws_split(json_view(json_object_get(vector, "token")), &jws), "%s", path);
    CHECK(es256_verify(key, jws.signing_input, jws.signature), "%s does not verify", path);
    assert_false(es256_verify(key, view_skip(jws.signing_input, 1), jws.signature));
    EVP_PKEY_free(key);
    BIO_free(in);
    json_decref(vector);
}

TEST(the_rfcs_tokens_verify)
{
    const char *corpus = getenv("STIRVAULT_CORPUS");
    if (!corpus) {
        skip();
        return;
    }
    struct buffer pattern = {0};
    glob_t found;
    buffer_printf(&pattern, "%s/rfc-vectors/*.json", corpus);
    CHECK(glob(pattern.data, 0, NULL, &found) == 0, "nothing at %s", pattern.data);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        check_vector(found.gl_pathv[i]);
    }
    globfree(&found);
    buffer_free(&pattern);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_shape_of_r_and_s_verifies),
        cmocka_unit_test(only_the_very_signature_verifies),
        cmocka_unit_test(only_p256_fits),
        cmocka_unit_test(points_are_read_raw_and_wrapped),
        cmocka_unit_test(the_rfcs_tokens_verify),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
