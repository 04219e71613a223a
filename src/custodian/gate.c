#include "gate.h"

#include "stirvault/clock.h"
#include "stirvault/passport.h"

static const struct config_key *find_key(const struct config *config,
                                         const struct config_token *token, struct view digest)
{
    for (size_t i = 0; i < config->keys_count; i++) {
        const struct config_key *key = &config->keys[i];
        if (view_equal(digest_view(&key->digest), digest) && config_key_uses(key, token)) {
            return key;
        }
    }
    return NULL;
}

static bool check_validity(const struct config_key *key, int64_t iat, int64_t now,
                           struct error *error)
{
    struct validity validity = key->validity;
    return (validity_holds(validity, now) && validity_holds(validity, iat)) ||
           FAIL(error, "the certificate is valid only from %s until %s",
                clock_format(validity.not_before).text, clock_format(validity.not_after).text);
}

bool gate_admit(const struct config *config, const struct config_token *token,
                const struct frame *request, int64_t now, struct pool_job *job, struct error *error)
{
    job->key = find_key(config, token, request->key);
    if (!job->key) {
        return FAIL(error, "this token has no such key");
    }
    int64_t latest = clock_monotonic_ms() + token->timeout_ms;
    job->deadline_ms = request->value < latest ? request->value : latest;

    struct claims claims = {0};
    bool ok =
        passport_vet(request->body, job->key->headers, now, config->api.freshness, &claims,
                     error) &&
        ((policy_allows(&job->key->credential->policy, POLICY_CREDENTIAL_TYPES, &claims, error) &&
          authority_covers(job->key->authority, &claims, error)) ||
         FAIL_IN(error, "credential '%s'", job->key->name)) &&
        check_validity(job->key, claims.iat, now, error) &&
        (digest_compute(request->body, &job->digest) || FAIL(error, "out of memory"));
    claims_free(&claims);
    return ok;
}
