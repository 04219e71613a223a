/* A seal's text and its record. Whoever holds the key makes the signature. */
#include "stirvault/audit.h"

#include "stirvault/encoding.h"
#include "stirvault/log.h"

#include <inttypes.h>

#define PREAMBLE "stirvault audit seal 1\n"

bool audit_seal_text(const json_t *heads, const char *signed_at, struct buffer *text)
{
    buffer_printf(text, PREAMBLE "%s\n", signed_at);
    bool ok = json_array_size(heads) > 0 && view_is_printable(view_of(signed_at));
    for (size_t i = 0; ok && i < json_array_size(heads); i++) {
        struct audit_head head;
        ok = audit_head_from_json(json_array_get(heads, i), &head);
        if (ok) {
            buffer_printf(text, "%s %" PRId64 " %s %s\n", head.chain, head.seq, head.time,
                          head.hash);
        }
    }
    return ok && !text->failed;
}

bool audit_append_seal(struct audit_writer *writer, json_t *heads, const char *signed_at,
                       const struct public_half *key, const struct signature *signature,
                       struct error *error)
{
    struct audit_head own;
    struct buffer encoded = {0};
    base64url_encode(&encoded, signature_view(signature));
    bool ok =
        (audit_head_from_json(json_array_get(heads, 0), &own) || FAIL(error, "out of memory")) &&
        audit_append_json(writer, "seal",
                          json_pack("{sOssssss}", "heads", heads, "signed_at", signed_at, "key",
                                    key->fingerprint.text, "signature", encoded.data),
                          error) &&
        audit_sync(writer, error);
    if (ok) {
        LOG(INFO, "audit-sealed", log_text("chain", own.chain), log_number("seq", own.seq),
            log_text("record_time", own.time), log_text("hash", own.hash),
            log_text("key", key->fingerprint.text), log_text("signature", encoded.data));
    }
    buffer_free(&encoded);
    return ok;
}
