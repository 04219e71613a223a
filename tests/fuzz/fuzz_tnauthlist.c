/* The value of a TNAuthList extension: an SPC has exactly one encoding.
 * Brief runs: 40000 */
#include "support.h"

#include "stirvault/tnauthlist.h"

#include <openssl/err.h>

static X509 *certificate_with(struct view value)
{
    X509 *certificate = X509_new();
    X509_EXTENSION *extension = tnauthlist_make("0");
    CHECK(certificate && extension);
    CHECK(ASN1_STRING_set(X509_EXTENSION_get_data(extension), value.ptr, (int)value.len));
    CHECK(X509_add_ext(certificate, extension, -1));
    X509_EXTENSION_free(extension);
    return certificate;
}

void fuzz(struct view input)
{
    X509 *certificate = certificate_with(input);
    struct spc spc;
    struct error error;
    if (tnauthlist_read_spc(certificate, &spc, &error)) {
        struct view code = view_of(spc.text);
        CHECK(code.len > 0 && view_is_printable(code) && !view_contains(code, ' '));
        int len = (int)code.len;
        struct buffer der = {0};
        buffer_printf(&der, "\x30%c\xA0%c\x16%c%s", len + 4, len + 2, len, spc.text);
        CHECK(view_equal(buffer_view(&der), input));
        buffer_free(&der);
    }
    ERR_clear_error();
    X509_free(certificate);
}
