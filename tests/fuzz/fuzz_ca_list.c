/* The STI-PA's CA list, in each of its forms. */
#include "support.h"

#include "pki/pa_private.h"
#include "stirvault/jws.h"

#include <openssl/x509v3.h>

static void check_roots(const struct pa_data *data, const struct pa_authority *authority)
{
    CHECK(pa_data_count(data) > 0);
    for (int i = 0; i < sk_X509_num(data->roots); i++) {
        X509 *root = sk_X509_value(data->roots, i);
        CHECK(X509_check_ca(root) == 1 && !certificates_have_key(authority->roots, root));
    }
}

void fuzz(struct view input)
{
    const struct pa_authority *authority = fixture_authority();
    struct buffer text = encode_backticks(input);
    struct pa_data data = {0};
    struct error error;
    if (pa_data_parse(PA_CA_LIST, buffer_view(&text), &data, &error)) {
        struct jws jws;
        CHECK(data.sequence >= 0 && data.expires >= 0 && jws_split(buffer_view(&data.token), &jws));
        CHECK(pa_data_check_successor(&data, &data, &error));
        bool authentic = pa_data_authenticate(&data, authority, &error);
        CHECK(!authentic || was_signed(jws.signing_input));
        /* No mutation is signed, so its entries are reached only past the signature. */
        if (authentic || ca_list_open(&data, authority, &error)) {
            check_roots(&data, authority);
        }
    }
    pa_data_free(&data);
    buffer_free(&text);
}
