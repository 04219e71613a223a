/* What to try after a token's answer. The first row that fits is the advice. */
#include "module.h"

#include <string.h>

#define ANY CKR_OK

static const struct {
    const char *call; /* null for any */
    CK_RV result;
    const char *advice;
} ADVICE[] = {
    {"C_Initialize", CKR_ARGUMENTS_BAD, "check init-string"},
    {"C_Initialize", ANY,
     "check that this user may read the module's own configuration and files (for SoftHSM: be in "
     "the group softhsm, or set SOFTHSM2_CONF in `environment`), and that its daemon runs"},
    {"C_Login", CKR_ARGUMENTS_BAD, "check the PIN's form; with a PIN pad, configure no PIN"},
    {"C_Login", CKR_FUNCTION_CANCELED, "enter the PIN on the token's pad"},
    {"C_GenerateKeyPair", CKR_MECHANISM_INVALID, "make the key with the vendor's tools"},
    {"C_GenerateKeyPair", CKR_FUNCTION_NOT_SUPPORTED, "make the key with the vendor's tools"},
    {NULL, CKR_MECHANISM_INVALID, "the token, and its policy, must allow CKM_ECDSA"},
    {NULL, CKR_CURVE_NOT_SUPPORTED, "the token, and its policy, must allow P-256"},
    {NULL, CKR_DOMAIN_PARAMS_INVALID, "the token, and its policy, must allow P-256"},
    {NULL, CKR_SESSION_COUNT, "the token is full: lower `sessions`, or stop its other users"},
    {NULL, CKR_DEVICE_MEMORY, "the token is full: delete what it no longer needs"},
    {NULL, CKR_TOKEN_WRITE_PROTECTED, "log in as a role that may change the token"},
    {NULL, CKR_SESSION_READ_ONLY, "log in as a role that may change the token"},
    {NULL, CKR_ACTION_PROHIBITED, "the token's policy forbids it; use the vendor's tools"},
    {NULL, CKR_KEY_FUNCTION_NOT_PERMITTED, "the key, or this role, may not sign"},
    {NULL, CKR_USER_NOT_LOGGED_IN, "if it persists, check pin-file or pin-credential"},
    {NULL, CKR_USER_PIN_NOT_INITIALIZED, "give the token a user's PIN with the vendor's tools"},
    {NULL, CKR_TOKEN_NOT_PRESENT, "check the token's cable, daemon or network"},
    {NULL, CKR_DEVICE_REMOVED, "check the token's cable, daemon or network"},
    {NULL, CKR_DEVICE_ERROR, "check the token's daemon or network, and the module's own log"},
};

const char *result_advice(const char *call, CK_RV result)
{
    for (size_t i = 0; i < ARRAY_LEN(ADVICE); i++) {
        if ((!ADVICE[i].call || strcmp(ADVICE[i].call, call) == 0) &&
            (ADVICE[i].result == ANY || ADVICE[i].result == result)) {
            return ADVICE[i].advice;
        }
    }
    return "see the module's own log, and this code in its manual";
}
