/* What an x5u serves: PEM, DER, the choice of the leaf, and its path. */
#include "support.h"

#include "stirvault/chain.h"

#include <string.h>

static void check_passed(const struct chain *chain)
{
    struct error error;
    certificate_list *served = certificates_parse(buffer_view(&chain->der), &error);
    X509 *leaf = served ? certificates_find_leaf(served, &error) : NULL;
    CHECK(leaf &&
          EVP_PKEY_eq(EVP_PKEY_CTX_get0_pkey(chain->prepared), X509_get0_pubkey(leaf)) == 1);
    unsigned char *der = NULL;
    int len = i2d_re_X509_tbs(leaf, &der);
    CHECK(len > 0 && was_signed((struct view){(const char *)der, (size_t)len}));
    CHECK(strcmp(chain->spc.text, "1234") == 0 && validity_holds(chain->validity, NOW));
    OPENSSL_free(der);
    certificates_free(served);
}

/* The cache keeps only the DER, and judges that again when the trust changes. */
static void check_judged_again(const struct chain *chain, const struct trust *trust)
{
    struct chain *again = chain_judge(buffer_view(&chain->der), trust, NOW);
    CHECK(again && again->verdict.cause == chain->verdict.cause);
    chain_release(again);
}

void fuzz(struct view input)
{
    static const struct trust *trust;
    if (!trust) {
        certificate_list *roots = fixture_certificates("root.pem");
        trust = trust_new(roots);
        certificates_free(roots);
    }
    struct chain *chain = chain_judge(input, trust, NOW);
    CHECK(chain && (chain->verdict.cause == CAUSE_NONE) == (chain->prepared != NULL));
    if (chain->prepared) {
        check_passed(chain);
    }
    if (chain->der.len > 0) {
        check_judged_again(chain, trust);
    }
    chain_release(chain);
}
