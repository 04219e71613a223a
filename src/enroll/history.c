/* What the store remembers of a certificate, which may have been installed more than once. */
#include "rollover.h"
#include "traces.h"

#include <string.h>

/* A stored chain has its leaf first, in PEM that we wrote, so equal leaves are equal text. */
static bool have_one_leaf(const char *chain, const char *other)
{
    const char *end = chain && other ? strstr(chain, "-----END") : NULL;
    return end && strncmp(chain, other, (size_t)(end - chain) + 1) == 0;
}

static bool check_against(const json_t *version, const char *chain, const char *x5u,
                          struct error *error)
{
    bool was_used = !view_is(json_member(version, "state"), "pending");
    for (size_t i = 0; i < json_array_size(store_keys(version)); i++) {
        const json_t *key = json_array_get(store_keys(version), i);
        bool same = have_one_leaf(chain, json_member(key, "chain").ptr);
        if (same && json_is_true(json_object_get(key, "revoked"))) {
            return FAIL(error, "the certificate is refused: it has been revoked");
        }
        if (!same && was_used && view_is(json_member(key, "x5u"), x5u)) {
            return FAIL(error, "%s is the x5u of another certificate; each needs a new one", x5u);
        }
    }
    return true;
}

bool history_check(const struct enrollment *enrollment, const char *chain, const char *x5u,
                   struct error *error)
{
    json_t *versions = enroll_list_versions(enrollment->credential, error);
    bool ok = versions != NULL;
    for (size_t i = 0; ok && i < json_array_size(versions); i++) {
        ok = check_against(json_array_get(versions, i), chain, x5u, error);
    }
    json_decref(versions);
    return ok && (!traces_logged_revocation(enrollment->logged, view_of(chain), x5u) ||
                  FAIL(error,
                       "the certificate is refused: the audit log says that it, or another at "
                       "%.300s, has been revoked",
                       x5u));
}

bool history_mark_revoked(json_t *version, const json_t *revoked)
{
    bool found = false;
    for (size_t i = 0; i < json_array_size(store_keys(version)); i++) {
        json_t *key = json_array_get(store_keys(version), i);
        if (have_one_leaf(json_member(revoked, "chain").ptr, json_member(key, "chain").ptr)) {
            json_object_set_new(key, "revoked", json_true());
            found = true;
        }
    }
    return found;
}
