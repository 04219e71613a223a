/* `cert revoke`: RFC 8555 section 7.6, signed with the account key. */
#include "acme.h"
#include "confirm.h"
#include "rollover.h"
#include "survey.h"
#include "traces.h"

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
    bool ok =
        payload &&
        enroll_announce(acme->enrollment, "certificate-revoking",
                        json_pack("{sO*}", "x5u", json_object_get(key, "x5u")), error) &&
        (acme_post(acme, json_member(acme->directory, "revokeCert").ptr, payload, &reply, error) ||
         strcmp(reply.problem.text, "alreadyRevoked") == 0);
    acme_reply_free(&reply);
    json_decref(payload);
    OPENSSL_free(der);
    certificates_free(chain);
    return ok;
}

/* The copy in `active`, where there is one. A version's own file does for it where `active` is
 * damaged, since nothing may stand in the way of a revocation. */
static json_t *find_version(const struct config_credential *credential, int64_t number,
                            struct error *error)
{
    json_t *active = store_load(credential, STORE_ACTIVE, error);
    json_t *current = json_object_get(active, "current");
    json_t *previous = json_object_get(active, "previous");
    if (number == 0 && !survey_check(credential, error) && !store_keys(current)) {
        json_decref(active);
        error_prefix(error, "cannot tell the current version; name it with --version");
        return NULL;
    }
    json_t *version = number == 0 || number == store_number(current) ? json_incref(current)
                      : number == store_number(previous)
                          ? json_incref(previous)
                          : store_load_version(credential, number, error);
    json_decref(active);
    if (!store_keys(version)) {
        error_set(error, "there is no such version; see 'stirvault cert list'. If the store is "
                         "lost, a running server signs on: remove the credential, and reload");
        json_decref(version);
        return NULL;
    }
    return version;
}

struct revocation {
    struct enrollment *enrollment;
    json_t *version;
    int reason;
    bool locally;
    size_t count; /* of the version's keys that have been revoked */
};

/* A server heeds the mark in the version's own file. That is written once and then only marked, so
 * it needs no lock, and a renewal that waits for its CA holds nothing up. Without `acme` the CA
 * is not asked. */
static bool mark(struct revocation *revocation, struct acme *acme, struct error *error)
{
    const struct enrollment *enrollment = revocation->enrollment;
    json_t *version = revocation->version;
    for (; revocation->count < json_array_size(store_keys(version)); revocation->count++) {
        const json_t *key = json_array_get(store_keys(version), revocation->count);
        if ((acme && !ask_ca(acme, key, revocation->reason, error)) ||
            (history_mark_revoked(version, key) &&
             !store_save_version(enrollment->credential, version, error))) {
            return false;
        }
        enroll_record(enrollment, "certificate-revoked",
                      json_pack("{sIsOsssisb}", "number", (json_int_t)store_number(version), "x5u",
                                json_object_get(key, "x5u"), "certificate",
                                traces_name_certificate(json_member(key, "chain")).text, "reason",
                                revocation->reason, "locally", revocation->locally));
        enroll_say(enrollment, "%s %s", revocation->locally ? "marked as revoked:" : "revoked",
                   json_member(key, "x5u").ptr);
    }
    return true;
}

static bool revoke_at_ca(struct revocation *revocation, struct error *error)
{
    struct enrollment *enrollment = revocation->enrollment;
    if (!enrollment->credential->managed.acme.directory) {
        return FAIL(error,
                    "there is no managed.acme; ask the STI-CA to revoke it, and use --locally");
    }
    enroll_say(enrollment, "asking the CA; until it agrees the certificate stays in use, which "
                           "--locally would end at once");
    struct acme acme = {0};
    bool ok = enroll_open(enrollment, error) && acme_open(&acme, enrollment, error) &&
              mark(revocation, &acme, error);
    if (!ok) {
        enroll_say(enrollment, "to stop using it without the CA, add --locally");
    }
    acme_close(&acme);
    return ok;
}

/* The certificate may be in other versions too, under the same x5u or another. */
static bool mark_the_rest(const struct revocation *revocation, bool *was_current,
                          struct error *error)
{
    struct enrollment *enrollment = revocation->enrollment;
    if (enrollment->lock < 0 && !enroll_open(enrollment, error)) {
        return false;
    }
    bool in_active = false;
    bool in_pending = false;
    for (size_t i = 0; i < revocation->count; i++) {
        const json_t *key = json_array_get(store_keys(revocation->version), i);
        *was_current |= history_mark_revoked(json_object_get(enrollment->active, "current"), key);
        in_active |= history_mark_revoked(json_object_get(enrollment->active, "previous"), key);
        in_pending |= history_mark_revoked(enrollment->pending, key);
    }
    return (!(in_active || *was_current) || store_save_active(enrollment, error)) &&
           (!in_pending || store_save_pending(enrollment, error));
}

bool enroll_revoke(struct enrollment *enrollment, int64_t number, int reason, bool locally,
                   struct error *error)
{
    struct revocation revocation = {enrollment, find_version(enrollment->credential, number, error),
                                    reason, locally};
    bool ok = revocation.version &&
              (locally ? mark(&revocation, NULL, error) : revoke_at_ca(&revocation, error));
    ok = ok && (confirm_revoked(enrollment, store_keys(revocation.version), error) ||
                FAIL_IN(error, "it is revoked, but a server may still be signing with it"));
    struct error why;
    bool was_current = false;
    if (revocation.count > 0 && !mark_the_rest(&revocation, &was_current, &why)) {
        enroll_say(enrollment, "it is marked only in its version's file, as %s", why.text);
    }
    if (ok && was_current) {
        enroll_say(
            enrollment,
            "it signs nothing until 'stirvault cert renew', 'cert install' or 'cert rollback'");
    }
    json_decref(revocation.version);
    return ok;
}
