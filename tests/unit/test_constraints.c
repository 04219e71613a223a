#include "stirvault/authority.h"
#include "stirvault/constraints_read.h"

#include "support.h"

#include <openssl/x509v3.h>
#include <string.h>

#define PLAIN "1.3.6.1.5.5.7.1.27"
#define ENHANCED "1.3.6.1.5.5.7.1.33"
#define X "3003160178" /* a list of the one name "x" */

static void add(X509 *certificate, const char *oid, const char *value)
{
    X509_EXTENSION *extension = X509V3_EXT_nconf(NULL, NULL, oid, value);
    REQUIRE(extension && X509_add_ext(certificate, extension, -1));
    X509_EXTENSION_free(extension);
}

/* A null result is a refusal, and an empty one is no constraints. */
static const struct {
    const char *oid, *value, *read;
} EXTENSIONS[] = {
    {PLAIN, "DER:3007A005" X, "{\"mustInclude\":[\"x\"]}"},
    {ENHANCED, "critical,DER:3007A205" X, "{\"mustExclude\":[\"x\"]}"},
    {PLAIN, "DER:300EA10C300A300816017830030C0137",
     "{\"permittedValues\":[{\"claim\":\"x\",\"values\":[7,\"7\"]}]}"},
    {PLAIN, "DER:300FA10D300B300916017830040C027B7D",
     "{\"permittedValues\":[{\"claim\":\"x\",\"values\":[{}]}]}"},
    {ENHANCED, "DER:3009A20730051603696174", ""},       /* excludes iat */
    {ENHANCED, "DER:300AA208300616046F726967", ""},     /* orig */
    {ENHANCED, "DER:300AA2083006160464657374", ""},     /* dest */
    {PLAIN, "DER:3007A205" X},                          /* mustExclude is RFC 9118's */
    {ENHANCED, "DER:3000"},                             /* no member */
    {ENHANCED, "DER:3004A0023000"},                     /* an empty list */
    {ENHANCED, "DER:300BA109300730051601783000"},       /* no value */
    {ENHANCED, "DER:3005A003160178"},                   /* an implicit tag */
    {ENHANCED, "DER:3007A305" X},                       /* an unknown member */
    {ENHANCED, "DER:300EA205" X "A005" X},              /* out of order */
    {ENHANCED, "DER:308107A005" X},                     /* BER */
    {ENHANCED, "DER:3007A005" X "00"},                  /* a byte too many */
    {ENHANCED, "DER:3007A00530030C0178"},               /* a name in UTF8String */
    {ENHANCED, "DER:3007A0053003160100"},               /* a NUL in a name */
    {ENHANCED, "DER:300EA10C300A300816017830030C0100"}, /* in a value */
    {ENHANCED, "DER:300EA10C300A300816017830030C01FF"}, /* not UTF-8 */
};

TEST(only_well_formed_der_is_read)
{
    for (size_t i = 0; i < ARRAY_LEN(EXTENSIONS); i++) {
        X509 *certificate = X509_new();
        add(certificate, EXTENSIONS[i].oid, EXTENSIONS[i].value);
        json_t *constraints = NULL;
        struct error error;
        bool ok = constraints_read(certificate, &constraints, &error);
        struct buffer text = {0};
        if (constraints) {
            json_write(&text, constraints);
        }
        CHECK(ok == (EXTENSIONS[i].read != NULL), "row %zu", i);
        CHECK(view_is(buffer_view(&text), ok ? EXTENSIONS[i].read : ""), "row %zu", i);
        json_decref(constraints);
        add(certificate, EXTENSIONS[i].oid, EXTENSIONS[i].value);
        CHECK(!constraints_read(certificate, &constraints, &error), "row %zu, twice", i);
        buffer_free(&text);
        X509_free(certificate);
    }
}

TEST(a_delegate_covers_only_base_and_rcd)
{
    struct authority authority = {.numbers.has_spc = true, .is_delegate = true};
    for (enum passport_type type = 0; type < PASSPORT_TYPE_COUNT; type++) {
        struct claims claims = {.type = type, .orig.tn = {"1"}, .div.tn = {"1"}};
        struct error error;
        CHECK(authority_covers(&authority, &claims, &error) ==
                  (type == PASSPORT_BASE || type == PASSPORT_RCD),
              "%s", passport_kind(type)->name);
    }
}

TEST(we_sign_for_no_third_party)
{
    struct authority authority = {.numbers.has_spc = true};
    struct claims claims = {
        .type = PASSPORT_RCD, .orig.tn = {"1"}, .own = json_pack("{ss}", "iss", "Us")};
    struct error error;
    REQUIRE(!authority_covers(&authority, &claims, &error) && strstr(error.text, "'iss'"));
    claims_free(&claims);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_well_formed_der_is_read),
        cmocka_unit_test(a_delegate_covers_only_base_and_rcd),
        cmocka_unit_test(we_sign_for_no_third_party),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
