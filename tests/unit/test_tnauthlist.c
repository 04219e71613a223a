#include "stirvault/tnauthlist.h"

#include "support.h"
#include "support_pki.h"

#define ONES_8 "3131313131313131"
#define ONES_32 ONES_8 ONES_8 ONES_8 ONES_8

/* RFC 8226 section 9, whose tags are explicit. A null SPC is a refusal. */
TEST(only_one_spc_in_der_is_read)
{
    static const struct {
        const char *value, *spc;
    } CASES[] = {
        {"DER:" SPC_1234, "1234"},
        {"critical,DER:3008A00616043730394A", "709J"},
        {"DER:3024A0221620" ONES_32, "11111111111111111111111111111111"},
        {"DER:3025A0231621" ONES_32 "31"}, /* too long */
        {"DER:3000"},                      /* no entry */
        {"DER:3004A0021600"},              /* an empty SPC */
        {"DER:300AA003160131A003160132"},  /* two SPCs */
        {"DER:300AA003160131A203160132"},  /* an SPC and a number */
        {"DER:3005A203160131"},            /* a number */
        {"DER:300AA1083006160131020102"},  /* a range */
        {"DER:3003800131"},                /* an implicit tag */
        {"DER:3005A0030C0131"},            /* a UTF8String */
        {"DER:A003160131"},                /* no list */
        {"DER:308105A003160131"},          /* BER: a long length */
        {"DER:3080A0031601310000"},        /* BER: no length */
        {"DER:3005A00316013100"},          /* a byte too many */
        {"DER:3005A0031601"},              /* a byte too few */
        {"DER:3007A0051603310032"},        /* a NUL */
        {"DER:3007A0051603312032"},        /* a space */
        {"DER:3005A0031601E9"},            /* not IA5 */
        {NULL},                            /* no extension */
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        X509 *certificate = X509_new();
        add_extension(certificate, TNAUTHLIST_OID, CASES[i].value);
        struct spc spc;
        struct error error;
        bool ok = tnauthlist_read_spc(certificate, &spc, &error);
        CHECK(ok == (CASES[i].spc != NULL), "row %zu", i);
        assert_string_equal(spc.text, ok ? CASES[i].spc : "");
        assert_int_equal(tnauthlist_is_present(certificate), CASES[i].value != NULL);
        X509_free(certificate);
    }
}

TEST(exactly_one_extension_has_the_oid)
{
    X509 *certificate = X509_new();
    struct spc spc;
    struct error error;
    add_extension(certificate, TNAUTHLIST_OID ".1", "DER:" SPC_1234);
    assert_false(tnauthlist_is_present(certificate));
    add_extension(certificate, TNAUTHLIST_OID, "DER:" SPC_1234);
    assert_true(tnauthlist_read_spc(certificate, &spc, &error));
    add_extension(certificate, TNAUTHLIST_OID, "DER:" SPC_1234);
    assert_false(tnauthlist_read_spc(certificate, &spc, &error));
    X509_free(certificate);
}

TEST(our_extension_is_the_rfcs_der_and_not_critical)
{
    static const char EXPECTED[] = "\x30\x16\x06\x08\x2B\x06\x01\x05\x05\x07\x01\x1A"
                                   "\x04\x0A\x30\x08\xA0\x06\x16\x04\x31\x32\x33\x34";
    X509_EXTENSION *extension = tnauthlist_make("1234");
    unsigned char *der = NULL;
    assert_int_equal(i2d_X509_EXTENSION(extension, &der), sizeof EXPECTED - 1);
    assert_memory_equal(der, EXPECTED, sizeof EXPECTED - 1);
    OPENSSL_free(der);
    X509_EXTENSION_free(extension);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_one_spc_in_der_is_read),
        cmocka_unit_test(exactly_one_extension_has_the_oid),
        cmocka_unit_test(our_extension_is_the_rfcs_der_and_not_critical),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
