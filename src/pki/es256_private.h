/* What es256.c shares with es256_forms.c. */
#pragma once

#include "stirvault/es256.h"

#define SCALAR_LEN 32

/* Frees `context`, which may be null. */
bool es256_verify_once(EVP_PKEY_CTX *context, const struct digest *digest,
                       const struct signature *signature);
