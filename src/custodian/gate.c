#include "gate.h"

#include "stirvault/clock.h"

static bool check_validity(struct validity validity, int64_t iat, int64_t now, struct error *error)
{
    return (validity_holds(validity, now) && validity_holds(validity, iat)) ||
           FAIL(error, "the certificate is valid only from %s until %s",
                clock_format(validity.not_before).text, clock_format(validity.not_after).text);
}

bool gate_admit(const struct grant *grant, struct view input, int64_t now, struct digest *digest,
                struct error *error)
{
    struct claims claims = {0};
    bool ok = passport_vet(input, grant->key.headers, now, grant->freshness, &claims, error) &&
              ((policy_allows(&grant->ceiling, &claims, error) &&
                authority_covers(&grant->key.authority, &claims, error)) ||
               FAIL_IN(error, "credential '%s'", grant->credential)) &&
              check_validity(grant->key.validity, claims.iat, now, error) &&
              (digest_compute(input, digest) || FAIL(error, "out of memory"));
    claims_free(&claims);
    return ok;
}
