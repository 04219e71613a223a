#include "stirvault/trust.h"

#include <stdatomic.h>
#include <stdlib.h>

struct trust {
    atomic_uint holders;
    uint64_t serial;
    X509_STORE *store;
};

struct trust *trust_new(const certificate_list *roots)
{
    static atomic_uint_fast64_t serials;
    struct trust *trust = calloc(1, sizeof *trust);
    if (!trust) {
        return NULL;
    }
    atomic_init(&trust->holders, 1);
    trust->serial = atomic_fetch_add(&serials, 1) + 1;
    trust->store = X509_STORE_new();
    bool ok = trust->store != NULL;
    for (int i = 0; ok && i < sk_X509_num(roots); i++) {
        ok = X509_STORE_add_cert(trust->store, sk_X509_value(roots, i)) == 1;
    }
    if (!ok) {
        trust_release(trust);
        return NULL;
    }
    return trust;
}

struct trust *trust_hold(struct trust *trust)
{
    atomic_fetch_add(&trust->holders, 1);
    return trust;
}

void trust_release(struct trust *trust)
{
    if (trust && atomic_fetch_sub(&trust->holders, 1) == 1) {
        X509_STORE_free(trust->store);
        free(trust);
    }
}

uint64_t trust_serial(const struct trust *trust)
{
    return trust->serial;
}

X509_STORE *trust_store(const struct trust *trust)
{
    return trust->store;
}
