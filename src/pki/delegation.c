#include "stirvault/delegation.h"

#include "stirvault/constraints_read.h"

bool delegation_is_on_path(const certificate_list *path)
{
    for (int i = 1; i < sk_X509_num(path); i++) {
        if (tnauthlist_is_present(sk_X509_value(path, i))) {
            return true;
        }
    }
    return false;
}

bool delegation_is_in_chain(const certificate_list *chain)
{
    struct error ignored;
    certificate_list *path = certificates_path(chain, certificates_find_leaf(chain, &ignored));
    bool found = delegation_is_on_path(path);
    certificates_free(path);
    return found;
}

bool delegation_is_meant(const certificate_list *chain)
{
    struct error ignored;
    struct spc spc;
    return delegation_is_in_chain(chain) &&
           !tnauthlist_read_spc(certificates_find_leaf(chain, &ignored), &spc, &ignored);
}

/* To pass over a limit that a CA bears would be to lift it. */
static bool check_issuer(const X509 *issuer, const X509 *subject, struct error *error)
{
    if (!tnauthlist_check_not_by_reference(issuer, error)) {
        return false;
    }
    if (constraints_are_present(issuer)) {
        return FAIL(error, "it has claim constraints, which are for end entities only");
    }
    return !tnauthlist_is_present(issuer) || tnauthlist_encompasses(issuer, subject, error);
}

bool delegation_check_path(const certificate_list *path, struct error *error)
{
    for (int i = sk_X509_num(path) - 1; i > 0; i--) {
        const X509 *issuer = sk_X509_value(path, i);
        if (!check_issuer(issuer, sk_X509_value(path, i - 1), error)) {
            return FAIL_IN(error, "the CA '%s'", name_format(X509_get_subject_name(issuer)).text);
        }
    }
    return true;
}

struct spc delegation_find_spc(const certificate_list *path)
{
    struct spc spc = {""};
    for (int i = 0; !spc.text[0] && i < sk_X509_num(path); i++) {
        spc = tnauthlist_first_spc(sk_X509_value(path, i));
    }
    return spc;
}
