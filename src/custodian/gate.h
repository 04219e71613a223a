/* What a custodian agrees to sign. It believes nothing that the front says. */
#pragma once

#include "stirvault/grant.h"

struct admission {
    struct digest digest;   /* to sign */
    const char *credential; /* these two are borrowed from the grant */
    const char *brand;      /* may be null */
};

/* Admits a JWS signing input, or says why the grant allows it no signature. `now` is Unix time. */
bool gate_admit(const struct grant *grant, struct view input, int64_t now,
                struct admission *admission, struct error *error);
