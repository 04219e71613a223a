/* The STI-PA's CRL, in PEM and DER.
 * Brief runs: 24000 */
#include "support.h"

#include "pki/pa_private.h"
#include "stirvault/trust.h"

static void check_authentic(const struct pa_data *data)
{
    unsigned char *der = NULL;
    int len = i2d_re_X509_CRL_tbs(data->crl, &der);
    CHECK(len > 0 && was_signed((struct view){(const char *)der, (size_t)len}));
    OPENSSL_free(der);
}

/* Whether it revokes the leaf of the fixtures, which the seeds list. */
static bool revokes_leaf(const struct pa_data *data)
{
    static const certificate_list *chain;
    if (!chain) {
        chain = fixture_certificates("chain.pem");
    }
    struct trust *trust = trust_new(NULL);
    CHECK(trust && trust_add_pa_data(trust, data, 0));
    struct verdict verdict;
    CHECK(trust_check_age(trust, data->expires, &verdict));
    CHECK(!trust_check_age(trust, data->expires + 1, &verdict));
    bool revoked = !trust_check_revocation(trust, sk_X509_value(chain, 0), &verdict);
    trust_release(trust);
    return revoked;
}

void fuzz(struct view input)
{
    const struct pa_authority *authority = fixture_authority();
    struct pa_data data = {0};
    struct error error;
    if (pa_data_parse(PA_CRL, input, &data, &error)) {
        if (pa_data_authenticate(&data, authority, &error)) {
            CHECK(revokes_leaf(&data));
            check_authentic(&data);
        } else if (crl_open(&data, authority, &error)) {
            /* No mutation is signed, so its entries are reached only past the signature. */
            CHECK(!revokes_leaf(&data) || pa_data_count(&data) > 0);
            CHECK(pa_data_check_successor(&data, &data, &error));
        }
    }
    pa_data_free(&data);
}
