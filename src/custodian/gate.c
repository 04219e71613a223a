#include "gate.h"

#include "stirvault/clock.h"

static bool check_validity(struct validity validity, int64_t iat, int64_t now, struct error *error)
{
    return (validity_holds(validity, now) && validity_holds(validity, iat)) ||
           FAIL(error, "the certificate is valid only from %s until %s",
                clock_format(validity.not_before).text, clock_format(validity.not_after).text);
}

bool gate_admit(const struct grant *grant, struct view input, int64_t now,
                struct admission *admission, struct error *error)
{
    struct claims claims = {0};
    struct vetting vetting = {grant->key.headers, &grant->brands, now, grant->freshness};
    bool ok = passport_vet(input, &vetting, &claims, error) &&
              ((policy_allows(&grant->ceiling, &claims, error) &&
                authority_covers(&grant->key.authority, &claims, error)) ||
               FAIL_IN(error, "credential '%s'", grant->credential)) &&
              check_validity(grant->key.validity, claims.iat, now, error) &&
              (digest_compute(input, &admission->digest) || FAIL(error, "out of memory"));
    admission->credential = grant->credential;
    admission->brand = claims.brand ? claims.brand->name : NULL;
    claims_free(&claims);
    return ok;
}
