#include "stirvault/chain.h"

#include "support.h"
#include "support_pki.h"

#define CA "critical,CA:TRUE", "critical,keyCertSign"
#define END_ENTITY "critical,CA:FALSE", "critical,digitalSignature"
#define SPC "DER:" SPC_1234
#define LEAF END_ENTITY, SPC

struct pki {
    struct holder root, ca, leaf;
    struct holder impostor; /* has the CA's name, and another key */
    struct holder sibling;  /* a second leaf */
    struct trust *trust;
};

static struct trust *trust_in(X509 *root)
{
    certificate_list *roots = sk_X509_new_null();
    REQUIRE(roots && sk_X509_push(roots, root));
    struct trust *trust = trust_new(roots);
    sk_X509_free(roots);
    return trust;
}

static struct pki pki_new(const struct profile *root, const struct profile *ca,
                          const struct profile *leaf)
{
    struct pki pki = {.root = holder_new("Root", root, NULL)};
    pki.ca = holder_new("CA", ca, &pki.root);
    pki.impostor = holder_new("CA", ca, &pki.root);
    pki.leaf = holder_new("Leaf", leaf, &pki.ca);
    pki.sibling = holder_new("Sibling", leaf, &pki.ca);
    pki.trust = trust_in(pki.root.certificate);
    return pki;
}

static struct pki sound_pki(void)
{
    return pki_new(&(struct profile){CA}, &(struct profile){CA}, &(struct profile){LEAF});
}

static void pki_free(const struct pki *pki)
{
    holder_free(&pki->root);
    holder_free(&pki->ca);
    holder_free(&pki->leaf);
    holder_free(&pki->impostor);
    holder_free(&pki->sibling);
    trust_release(pki->trust);
}

/* PEM, with the certificates named by their initials. */
static struct buffer serve(const struct pki *pki, const char *initials)
{
    struct buffer body = {0};
    for (const char *at = initials; *at; at++) {
        const struct holder *holder = *at == 'r'   ? &pki->root
                                      : *at == 'c' ? &pki->ca
                                      : *at == 'i' ? &pki->impostor
                                      : *at == 's' ? &pki->sibling
                                                   : &pki->leaf;
        certificate_write(&body, holder->certificate);
    }
    return body;
}

static enum cause cause_of(struct view body, const struct trust *trust)
{
    struct chain *chain = chain_judge(body, trust, NOW);
    REQUIRE(chain);
    enum cause cause = chain->verdict.cause;
    REQUIRE((chain->prepared != NULL) == (cause == CAUSE_NONE));
    chain_release(chain);
    return cause;
}

TEST(each_flaw_in_a_certificate_has_its_cause)
{
    static const struct {
        const char *name;
        enum cause cause;
        struct profile ca, leaf;
    } CASES[] = {
        {"sound", CAUSE_NONE, {CA}, {LEAF}},
        {"critical TNAuthList", CAUSE_NONE, {CA}, {END_ENTITY, "critical," SPC}},
        {"unknown extension", CAUSE_NONE, {CA}, {LEAF, "DER:0500"}},
        {"no constraints", CAUSE_NONE, {CA}, {NULL, "digitalSignature", SPC}},
        {"unknown and critical", CAUSE_BAD_CERTIFICATE, {CA}, {LEAF, "critical,DER:0500"}},
        {"both critical",
         CAUSE_BAD_CERTIFICATE,
         {CA},
         {END_ENTITY, "critical," SPC, "critical,DER:0500"}},
        {"no TNAuthList", CAUSE_BAD_CERTIFICATE, {CA}, {END_ENTITY}},
        {"no SPC", CAUSE_BAD_CERTIFICATE, {CA}, {END_ENTITY, "DER:3005A203160131"}},
        {"leaf is a CA", CAUSE_BAD_CERTIFICATE, {CA}, {"CA:TRUE", "digitalSignature", SPC}},
        {"wrong usage", CAUSE_BAD_CERTIFICATE, {CA}, {"CA:FALSE", "keyAgreement", SPC}},
        {"no usage", CAUSE_BAD_CERTIFICATE, {CA}, {"CA:FALSE", NULL, SPC}},
        {"P-384 leaf", CAUSE_BAD_CERTIFICATE, {CA}, {LEAF, .curve = "P-384"}},
        {"P-384 CA", CAUSE_NONE, {CA, .curve = "P-384"}, {LEAF}},
        {"delegate", CAUSE_BAD_CERTIFICATE, {CA, SPC}, {LEAF}},
        {"issued by a leaf", CAUSE_UNTRUSTED, {END_ENTITY}, {LEAF}},
        {"CA may not sign", CAUSE_UNTRUSTED, {"CA:TRUE", "cRLSign"}, {LEAF}},
        {"just valid", CAUSE_NONE, {CA}, {LEAF, .not_before = NOW, .not_after = NOW + 1}},
        {"expired", CAUSE_EXPIRED, {CA}, {LEAF, .not_after = NOW - 1}},
        {"expired CA", CAUSE_EXPIRED, {CA, .not_after = NOW - 1}, {LEAF}},
        {"early", CAUSE_NOT_YET_VALID, {CA}, {LEAF, .not_before = NOW + 1}},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct pki pki = pki_new(&(struct profile){CA}, &CASES[i].ca, &CASES[i].leaf);
        struct buffer body = serve(&pki, "lc");
        enum cause cause = cause_of(buffer_view(&body), pki.trust);
        CHECK(cause == CASES[i].cause, "%s: cause %d", CASES[i].name, (int)cause);
        buffer_free(&body);
        pki_free(&pki);
    }
}

TEST(the_leaf_is_found_wherever_it_stands)
{
    static const struct {
        const char *initials;
        enum cause cause;
    } CASES[] = {
        {"lcr", CAUSE_NONE},
        {"rcl", CAUSE_NONE},
        {"llcc", CAUSE_NONE},
        {"l", CAUSE_UNTRUSTED},
        {"li", CAUSE_UNTRUSTED},
        {"cr", CAUSE_BAD_CERTIFICATE},
        {"lsc", CAUSE_BAD_CERTIFICATE},
        {"", CAUSE_NOT_A_CERTIFICATE},
    };
    struct pki pki = sound_pki();
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct buffer body = serve(&pki, CASES[i].initials);
        enum cause cause = cause_of(buffer_view(&body), pki.trust);
        CHECK(cause == CASES[i].cause, "'%s': cause %d", CASES[i].initials, (int)cause);
        buffer_free(&body);
    }
    pki_free(&pki);
}

TEST(a_chain_lasts_only_while_its_whole_path_does)
{
    struct pki pki =
        pki_new(&(struct profile){CA, .not_after = NOW + DAY},
                &(struct profile){CA, .not_before = NOW - DAY}, &(struct profile){LEAF});
    struct buffer body = serve(&pki, "lc");
    struct chain *chain = chain_judge(buffer_view(&body), pki.trust, NOW);
    REQUIRE(chain && chain->verdict.cause == CAUSE_NONE);
    assert_int_equal(chain->validity.not_before, NOW - DAY);
    assert_int_equal(chain->validity.not_after, NOW + DAY);
    assert_string_equal(chain->spc.text, "1234");
    assert_int_equal(EVP_PKEY_eq(EVP_PKEY_CTX_get0_pkey(chain->prepared), pki.leaf.key), 1);
    chain_release(chain);
    buffer_free(&body);
    pki_free(&pki);
}

TEST(a_served_root_counts_only_once_it_is_trusted)
{
    struct pki pki = sound_pki();
    struct pki namesake = sound_pki();
    struct buffer body = serve(&pki, "lcr");
    struct chain *chain = chain_judge(buffer_view(&body), namesake.trust, NOW);
    REQUIRE(chain && chain->verdict.cause == CAUSE_UNTRUSTED);
    struct trust *newer = trust_in(pki.root.certificate);
    assert_false(chain_is_outdated(chain, namesake.trust));
    assert_true(chain_is_outdated(chain, newer));
    assert_int_equal(cause_of(buffer_view(&chain->der), newer), CAUSE_NONE);
    trust_release(newer);
    chain_release(chain);
    buffer_free(&body);
    pki_free(&namesake);
    pki_free(&pki);
}

TEST(a_body_is_whole_and_at_most_64_kib)
{
    struct pki pki = sound_pki();
    struct buffer body = serve(&pki, "lc");
    assert_int_equal(cause_of((struct view){body.data, body.len - 100}, pki.trust),
                     CAUSE_NOT_A_CERTIFICATE);
    buffer_printf(&body, "%*s", 65536 - (int)body.len, "");
    assert_int_equal(cause_of(buffer_view(&body), pki.trust), CAUSE_NONE);
    buffer_add_text(&body, " ");
    assert_int_equal(cause_of(buffer_view(&body), pki.trust), CAUSE_TOO_LARGE);
    buffer_free(&body);
    pki_free(&pki);
}

TEST(a_body_has_at_most_10_certificates)
{
    struct pki pki = sound_pki();
    struct buffer body = serve(&pki, "lc");
    for (int count = 3; count <= 11; count++) {
        struct holder extra = holder_new("Extra", &(struct profile){CA}, &pki.root);
        certificate_write(&body, extra.certificate);
        holder_free(&extra);
        assert_int_equal(cause_of(buffer_view(&body), pki.trust),
                         count <= 10 ? CAUSE_NONE : CAUSE_TOO_LARGE);
    }
    buffer_free(&body);
    pki_free(&pki);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_flaw_in_a_certificate_has_its_cause),
        cmocka_unit_test(the_leaf_is_found_wherever_it_stands),
        cmocka_unit_test(a_chain_lasts_only_while_its_whole_path_does),
        cmocka_unit_test(a_served_root_counts_only_once_it_is_trusted),
        cmocka_unit_test(a_body_is_whole_and_at_most_64_kib),
        cmocka_unit_test(a_body_has_at_most_10_certificates),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
