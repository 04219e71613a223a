#include "template.h"

#include "objects.h"

#include <openssl/rand.h>
#include <string.h>

#define SHORT_ID_LEN 2
#define REFUSABLE (WITH_TYPES | NO_PUBLIC_TOKEN | LABEL_AS_ID | NO_LABEL)

unsigned attempt_concessions(struct attempt attempt)
{
    return attempt.needed | (attempt.last ? (2 * attempt.last - 1) & ~attempt.withheld : 0);
}

bool attempt_advance(struct attempt *attempt, bool thorough)
{
    unsigned doubtful =
        thorough && attempt->last ? REFUSABLE & (attempt->last - 1) & ~attempt->needed : 0;
    attempt->withheld = (attempt->withheld - doubtful) & doubtful; /* their next subset */
    if (attempt->withheld == 0) {
        do {
            attempt->last = attempt->last ? attempt->last << 1 : 1;
        } while (attempt->last & attempt->needed);
    }
    return attempt->last < CONCESSIONS_END;
}

struct row {
    CK_ATTRIBUTE attribute;
    unsigned unless; /* any of these concessions is made */
    unsigned only_with;
};

static CK_ULONG select_rows(const struct row *rows, size_t count, unsigned concessions,
                            CK_ATTRIBUTE *template)
{
    CK_ULONG len = 0;
    for (const struct row *row = rows; row < rows + count; row++) {
        if (!(row->unless & concessions) && (row->only_with & concessions) == row->only_with &&
            row->attribute.ulValueLen > 0) {
            template[len++] = row->attribute;
        }
    }
    return len;
}

static bool choose_id(struct key_name *name, unsigned concessions)
{
    if (concessions & (LABEL_AS_ID | NO_LABEL)) {
        name->id_len = name->label_len;
        memcpy(name->id, name->label, name->id_len);
        return true;
    }
    name->id_len = concessions & NO_ID ? 0 : concessions & SHORT_ID ? SHORT_ID_LEN : RANDOM_ID_LEN;
    return RAND_bytes((unsigned char *)name->id, RANDOM_ID_LEN) == 1;
}

/* Every use but signing is turned off by name, because tokens' defaults allow them. */
CK_RV template_generate(struct session session, struct key_name *name, bool lasting,
                        unsigned concessions, struct key_pair *pair)
{
    if (!choose_id(name, concessions)) {
        return CKR_HOST_MEMORY;
    }
    CK_BBOOL yes = CK_TRUE;
    CK_BBOOL no = CK_FALSE;
    CK_BYTE curve[] = KEY_P256_PARAMETERS;
    CK_ULONG types[] = {CKK_EC, CKO_PUBLIC_KEY, CKO_PRIVATE_KEY};
    const struct row public_rows[] = {
        {{CKA_LABEL, name->label, name->label_len}, NO_LABEL | NO_PUBLIC_NAME},
        {{CKA_ID, name->id, name->id_len}},
        {{CKA_EC_PARAMS, curve, sizeof curve}},
        {{CKA_TOKEN, lasting ? &yes : &no, 1}, NO_PUBLIC_TOKEN},
        {{CKA_VERIFY, &yes, 1}, NO_VERIFY},
        {{CKA_ENCRYPT, &no, 1}, NO_PUBLIC_LIMITS},
        {{CKA_WRAP, &no, 1}, NO_PUBLIC_LIMITS},
        {{CKA_PRIVATE, &no, 1}, .only_with = NOT_PRIVATE},
        {{CKA_KEY_TYPE, &types[0], sizeof *types}, .only_with = WITH_TYPES},
        {{CKA_CLASS, &types[1], sizeof *types}, .only_with = WITH_TYPES},
    };
    const struct row private_rows[] = {
        {{CKA_LABEL, name->label, name->label_len}, NO_LABEL},
        {{CKA_ID, name->id, name->id_len}},
        {{CKA_TOKEN, lasting ? &yes : &no, 1}},
        {{CKA_PRIVATE, &yes, 1}, NO_PRIVATE | NOT_PRIVATE},
        {{CKA_PRIVATE, &no, 1}, .only_with = NOT_PRIVATE},
        {{CKA_SENSITIVE, &yes, 1}},
        {{CKA_EXTRACTABLE, &no, 1}},
        {{CKA_SIGN, &yes, 1}, NO_SIGN},
        {{CKA_SIGN_RECOVER, &no, 1}, NO_SIGN_RECOVER},
        {{CKA_DECRYPT, &no, 1}, NO_DECRYPT},
        {{CKA_UNWRAP, &no, 1}, NO_UNWRAP},
        {{CKA_DERIVE, &no, 1}, NO_DERIVE},
        {{CKA_KEY_TYPE, &types[0], sizeof *types}, .only_with = WITH_TYPES},
        {{CKA_CLASS, &types[2], sizeof *types}, .only_with = WITH_TYPES},
    };
    CK_ATTRIBUTE public_template[ARRAY_LEN(public_rows)];
    CK_ATTRIBUTE private_template[ARRAY_LEN(private_rows)];
    CK_ULONG public_len =
        select_rows(public_rows, ARRAY_LEN(public_rows), concessions, public_template);
    CK_ULONG private_len =
        select_rows(private_rows, ARRAY_LEN(private_rows), concessions, private_template);
    *pair = (struct key_pair){0};
    return CALL(session.caller, C_GenerateKeyPair, session.handle,
                (&(CK_MECHANISM){CKM_EC_KEY_PAIR_GEN, NULL, 0}), public_template, public_len,
                private_template, private_len, &pair->public_half, &pair->private_half);
}

/* Vendors refuse an attribute with almost any code, so this lists what cannot be meant so. */
bool template_may_be_at_fault(CK_RV result)
{
    return !search_has_lost_token(result) && result != CKR_DEVICE_ERROR &&
           result != CKR_DEVICE_MEMORY && result != CKR_HOST_MEMORY &&
           result != CKR_MECHANISM_INVALID && result != CKR_SESSION_READ_ONLY &&
           result != CKR_TOKEN_WRITE_PROTECTED && result != CKR_CURVE_NOT_SUPPORTED;
}

json_t *template_find_unset(struct session session, CK_OBJECT_HANDLE key, unsigned *lost)
{
    static const struct {
        const char *name;
        CK_ATTRIBUTE_TYPE type;
        bool wanted;
        unsigned concessions;
    } PROTECTIONS[] = {
        {"private", CKA_PRIVATE, true, NO_PRIVATE | NOT_PRIVATE},
        {"sign_recover", CKA_SIGN_RECOVER, false, NO_SIGN_RECOVER},
        {"decrypt", CKA_DECRYPT, false, NO_DECRYPT},
        {"unwrap", CKA_UNWRAP, false, NO_UNWRAP},
        {"derive", CKA_DERIVE, false, NO_DERIVE},
    };
    json_t *unset = json_array();
    *lost = 0;
    for (size_t i = 0; i < ARRAY_LEN(PROTECTIONS); i++) {
        if (object_read_flag(session, key, PROTECTIONS[i].type) !=
            json_boolean(PROTECTIONS[i].wanted)) {
            json_array_append_new(unset, json_string(PROTECTIONS[i].name));
            *lost |= PROTECTIONS[i].concessions;
        }
    }
    return unset;
}
