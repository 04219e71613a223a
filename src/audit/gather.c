/* The first pass of `audit verify`. */
#include "proof.h"
#include "record.h"

#include "stirvault/encoding.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define PROBLEMS_KEPT 100

/* A `prune` record that is waiting for its seal; `seq` is 0 if there is none. */
struct prune {
    int64_t seq;
    char before[AUDIT_TIME_SIZE];
};

void proof_problem(struct proof *proof, const struct cursor *cursor, const char *chain, int64_t seq,
                   const char *format, ...)
{
    if (++proof->problem_count > PROBLEMS_KEPT) {
        return;
    }
    struct error text;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text.text, sizeof text.text, format, arguments);
    va_end(arguments);
    json_array_append_new(proof->problems,
                          json_pack("{so sI so* so* so}", "chain", json_text(view_of(chain)), "seq",
                                    (json_int_t)seq, "file",
                                    cursor ? json_text(view_of(cursor->path.text)) : NULL, "line",
                                    cursor ? json_integer((json_int_t)cursor->line_number) : NULL,
                                    "text", json_text(view_of(text.text))));
}

static void add_reference(struct proof *proof, const json_t *head, enum backing backing,
                          const char *source)
{
    struct reference reference = {.backing = backing, .source = source};
    if (audit_head_from_json(head, &reference.head)) {
        buffer_add(&proof->references, (struct view){(const char *)&reference, sizeof reference});
    }
}

static EVP_PKEY *find_key(const struct proof *proof, struct view fingerprint)
{
    for (size_t i = 0; i < proof->keys->count; i++) {
        if (view_is(fingerprint, proof->fingerprints[i].text)) {
            return proof->keys->keys[i];
        }
    }
    return NULL;
}

static bool seal_verifies(const json_t *seal, EVP_PKEY *key)
{
    const char *signed_at = json_string_value(json_object_get(seal, "signed_at"));
    struct signature signature;
    struct digest digest;
    return signed_at && signature_decode(json_member(seal, "signature"), &signature) &&
           audit_seal_digest(json_object_get(seal, "heads"), signed_at, &digest) &&
           es256_verify_digest(key, &digest, &signature);
}

/* A key that we were not given is a failure, not a warning: anyone can seal with their own. */
static bool take_seal(struct proof *proof, const struct cursor *cursor, const struct record *record,
                      const json_t *seal)
{
    const char *chain = cursor->chain.files->chain;
    struct view fingerprint = json_member(seal, "key");
    EVP_PKEY *key = find_key(proof, fingerprint);
    if (!key) {
        const char *name = fingerprint.ptr ? fingerprint.ptr : "";
        if (!json_object_get(proof->unknown_keys, name)) {
            json_object_set_new(proof->unknown_keys, name, json_true());
            proof_problem(
                proof, cursor, chain, record->seq,
                "sealed with the unknown key %.64s; if it is an earlier key of yours, give "
                "its certificate with --key or audit.seal-keys",
                name);
        }
        return false;
    }
    if (!seal_verifies(seal, key)) {
        proof_problem(proof, cursor, chain, record->seq,
                      "the seal's signature does not verify: it, or the records that it covers, "
                      "have been changed");
        return false;
    }
    const json_t *heads = json_object_get(seal, "heads");
    for (size_t i = 0; i < json_array_size(heads); i++) {
        add_reference(proof, json_array_get(heads, i),
                      i == 0 ? BACKED_BY_OWN_SEAL : BACKED_BY_OTHERS_SEAL, "a seal");
    }
    return true;
}

/* Anyone who can write the files can add a `prune` record and wait for a custodian to seal what it
 * finds there. So it counts only under a seal by its own writer, with no `start` between them. */
static void confirm_prune(struct proof *proof, const char *chain, const struct prune *prune,
                          const json_t *seal)
{
    struct audit_head own;
    if (prune->seq > 0 &&
        audit_head_from_json(json_array_get(json_object_get(seal, "heads"), 0), &own) &&
        strcmp(own.chain, chain) == 0 && own.seq >= prune->seq &&
        strcmp(prune->before, proof->cutoff) > 0) {
        memcpy(proof->cutoff, prune->before, sizeof proof->cutoff);
    }
}

void proof_gather_chain(struct proof *proof, struct audit_files chain)
{
    struct cursor cursor = {proof->directory, chain, .fd = -1};
    struct prune prune = {0};
    struct view line;
    while (cursor_next(&cursor, &line)) {
        struct record record;
        struct error ignored; /* the second pass reports damage */
        if (cursor.unfinished || !record_parse(line, &record, &ignored)) {
            continue;
        }
        bool is_seal = view_is(record.event, "seal");
        json_t *object = is_seal || view_starts_with(record.event, "custodian-")
                             ? json_parse_object(line, &ignored)
                             : NULL;
        if (is_seal && take_seal(proof, &cursor, &record, object)) {
            confirm_prune(proof, chain.files->chain, &prune, object);
        } else if (view_is(record.event, "prune")) {
            prune.seq = record.seq;
            snprintf(prune.before, sizeof prune.before, "%.*s",
                     VIEW_ARG(audit_member(line, "before")));
        } else if (view_is(record.event, "start")) {
            prune.seq = 0;
        } else if (!is_seal) {
            add_reference(proof, json_object_get(object, "head"), BACKED_BY_HASH,
                          "the supervisor's record");
        }
        json_decref(object);
    }
    cursor_close(&cursor);
}

/* Whatever a log collector has put before each line is passed over. */
bool proof_gather_service_log(struct proof *proof, const char *path, struct error *error)
{
    static const char MARK[] = "\"event\":\"audit-sealed\"";
    struct cursor cursor = {.fd = open(path, O_RDONLY | O_CLOEXEC)};
    if (cursor.fd < 0) {
        return FAIL(error, "cannot read %s: %s", path, strerror(errno));
    }
    snprintf(cursor.path.text, sizeof cursor.path.text, "%s", path);
    size_t before = proof->references.len;
    struct view line;
    while (cursor_next(&cursor, &line)) {
        const char *start =
            memmem(line.ptr, line.len, MARK, strlen(MARK)) ? memchr(line.ptr, '{', line.len) : NULL;
        json_t *entry =
            start ? json_parse_object(view_skip(line, (size_t)(start - line.ptr)), error) : NULL;
        json_object_set(entry, "time", json_object_get(entry, "record_time"));
        add_reference(proof, entry, BACKED_BY_HASH, "the service log");
        json_decref(entry);
    }
    cursor_close(&cursor);
    if (cursor.failed) {
        *error = cursor.error;
    }
    return !cursor.failed &&
           (proof->references.len > before || FAIL(error, "%s has no audit-sealed line", path));
}
