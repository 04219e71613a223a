/* `cert revoke`: RFC 8555 section 7.6, signed with the account key. */
#include "acme.h"
#include "rollover.h"

#include <inttypes.h>
#include <string.h>

static bool ask_ca(struct acme *acme, const json_t *key, int reason, struct error *error)
{
    certificate_list *chain = certificates_parse(json_member(key, "chain"), error);
    const X509 *leaf = chain ? certificates_find_leaf(chain, error) : NULL;
    unsigned char *der = NULL;
    int len = leaf ? i2d_X509(leaf, &der) : 0;
    json_t *payload = len > 0
                          ? json_pack("{sosi}", "certificate",
                                      json_base64url((struct view){(const char *)der, (size_t)len}),
                                      "reason", reason)
                          : NULL;
    struct acme_reply reply = {0};
    bool ok = payload && (acme_post(acme, json_member(acme->directory, "revokeCert").ptr, payload,
                                    &reply, error) ||
                          strcmp(reply.problem.text, "alreadyRevoked") == 0);
    acme_reply_free(&reply);
    json_decref(payload);
    OPENSSL_free(der);
    certificates_free(chain);
    return ok;
}

/* The copy in `active`, where there is one, since that is what the server reads. */
static json_t *find_version(const struct enrollment *enrollment, int64_t number,
                            struct error *error)
{
    json_t *current = json_object_get(enrollment->active, "current");
    json_t *previous = json_object_get(enrollment->active, "previous");
    json_t *version = number == 0 || number == store_number(current) ? json_incref(current)
                      : number == store_number(previous)
                          ? json_incref(previous)
                          : store_load_version(enrollment->credential, number, error);
    if (!store_keys(version)) {
        error_set(error, "there is no such version; see 'stirvault cert list'");
        json_decref(version);
        return NULL;
    }
    return version;
}

/* The certificate may be in other versions too, under the same x5u or another. */
static bool mark_everywhere(struct enrollment *enrollment, json_t *version, const json_t *key,
                            bool *stops_signing, struct error *error)
{
    history_mark_revoked(version, key);
    history_mark_revoked(json_object_get(enrollment->active, "previous"), key);
    *stops_signing |= history_mark_revoked(json_object_get(enrollment->active, "current"), key);
    return store_save_active(enrollment, error) &&
           store_save_version(enrollment->credential, version, error) &&
           (!history_mark_revoked(enrollment->pending, key) ||
            store_save_pending(enrollment, error));
}

bool enroll_revoke(struct enrollment *enrollment, int64_t number, int reason, bool locally,
                   struct error *error)
{
    json_t *version = find_version(enrollment, number, error);
    struct acme acme = {0};
    bool stops_signing = false;
    bool ok =
        version &&
        (locally ||
         ((enrollment->credential->managed.acme.directory ||
           FAIL(error,
                "there is no managed.acme; ask the STI-CA to revoke it, and use --locally")) &&
          acme_open(&acme, enrollment, error)));
    for (size_t i = 0; ok && i < json_array_size(store_keys(version)); i++) {
        const json_t *key = json_array_get(store_keys(version), i);
        ok = (locally || ask_ca(&acme, key, reason, error)) &&
             mark_everywhere(enrollment, version, key, &stops_signing, error);
        if (ok) {
            enroll_record(enrollment, "certificate-revoked",
                          json_pack("{sIsOsisb}", "number", (json_int_t)store_number(version),
                                    "x5u", json_object_get(key, "x5u"), "reason", reason, "locally",
                                    locally));
            enroll_say(enrollment, "%s %s", locally ? "marked as revoked:" : "revoked",
                       json_member(key, "x5u").ptr);
        }
    }
    if (ok && stops_signing) {
        enroll_say(
            enrollment,
            "it signs nothing until 'stirvault cert renew', 'cert install' or 'cert rollback'");
    }
    if (!ok && acme.enrollment) {
        enroll_say(enrollment, "to stop using it without the CA, add --locally");
    }
    acme_close(&acme);
    json_decref(version);
    return ok;
}
