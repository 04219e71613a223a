/* The first pass of `audit verify`. */
#include "entitlement.h"
#include "proof.h"
#include "record.h"

#include "stirvault/audit_state.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#define SEALED_EVENT "audit-sealed"

struct gathering {
    struct proof *proof;
    const char *chain;
    struct cursor cursor;
    struct sealers sealers;
    /* Anyone who can write the files can add a `prune` or an acknowledgement, and wait for a
     * custodian to seal what it finds there. So those count only under a seal by their own writer,
     * with no `start` between them, and wait here until then. */
    json_t *unsealed;
};

static void add_reference(struct proof *proof, const json_t *head, struct reference reference)
{
    if (audit_head_from_json(head, &reference.head)) {
        buffer_add(&proof->references, (struct view){(const char *)&reference, sizeof reference});
    }
}

static void excuse(struct gathering *gathering, const struct sealer *sealer, const json_t *prune,
                   const char *chain, int64_t through)
{
    struct proof *proof = gathering->proof;
    bool stands =
        sealer->is_trusted && sealers_reach(&gathering->sealers, sealer, chain) != REACH_NONE;
    proof_add_excuse(stands ? proof->excuses : proof->doubtful_excuses, chain, through,
                     json_object_get(prune, "before"));
}

/* One that does not say how far it reaches covers at most what its seal saw. */
static void take_prune(struct gathering *gathering, const struct sealer *sealer,
                       const json_t *prune, const json_t *heads)
{
    json_t *through = json_object_get(prune, "through");
    for (void *at = json_object_iter(through); at; at = json_object_iter_next(through, at)) {
        excuse(gathering, sealer, prune, json_object_iter_key(at),
               json_integer_value(json_object_iter_value(at)));
    }
    for (size_t i = 0; !through && i < json_array_size(heads); i++) {
        const json_t *head = json_array_get(heads, i);
        excuse(gathering, sealer, prune, json_member(head, "chain").ptr,
               json_number_member(head, "seq"));
    }
}

static void confirm_unsealed(struct gathering *gathering, const json_t *heads,
                             const struct sealer *sealer)
{
    int64_t sealed = json_number_member(json_array_get(heads, 0), "seq");
    json_t *record = NULL;
    while ((record = json_array_get(gathering->unsealed, 0)) &&
           json_number_member(record, "seq") <= sealed) {
        if (view_is(json_member(record, "event"), "prune")) {
            take_prune(gathering, sealer, record, heads);
        } else if ((sealer->entitlement == KEY_ENTITLED || sealer->is_trusted) &&
                   json_number_member(record, "seq") == sealed) {
            json_array_append(gathering->proof->acknowledgements, record);
        }
        json_array_remove(gathering->unsealed, 0);
    }
}

static bool seal_verifies(const json_t *seal, EVP_PKEY *key)
{
    const char *signed_at = json_string_value(json_object_get(seal, "signed_at"));
    struct signature signature;
    struct buffer text = {0};
    struct digest digest;
    bool ok = signed_at && signature_decode(json_member(seal, "signature"), &signature) &&
              audit_seal_text(json_object_get(seal, "heads"), signed_at, &text) &&
              digest_compute(buffer_view(&text), &digest) &&
              es256_verify_digest(key, &digest, &signature);
    buffer_free(&text);
    return ok;
}

static bool is_first_mention(struct proof *proof, const char *key)
{
    bool is_first = !json_object_get(proof->named_keys, key);
    json_object_set_new(proof->named_keys, key, json_true());
    return is_first;
}

/* False if the seal is to be passed over. */
static bool report_on_sealer(struct gathering *gathering, int64_t seq, const json_t *seal,
                             struct sealer sealer)
{
    struct proof *proof = gathering->proof;
    struct finding finding = {"seal", gathering->chain, seq, &gathering->cursor};
    const char *key = json_member(seal, "key").ptr ? json_member(seal, "key").ptr : "";
    if (sealer.entitlement == KEY_FORBIDDEN) {
        proof_problem(proof, finding,
                      "sealed with the %skey %.64s, while another was this chain's sealer",
                      sealer.key ? "" : "unknown ", key);
        return false;
    }
    if (sealer.key && !seal_verifies(seal, sealer.key)) {
        proof_problem(proof, finding,
                      "the seal's signature does not verify: it, or the records "
                      "that it covers, have been changed");
        return false;
    }
    finding.is_doubt = true;
    if (!sealer.key && is_first_mention(proof, key)) {
        proof_problem(proof, finding,
                      "sealed with the unknown key %.64s; if it is an earlier key of yours, give "
                      "its certificate with --key or audit.seal-keys",
                      key);
    }
    return true;
}

/* A doubt stands unless a better seal covers this one. A key that nothing but the notes speaks for,
 * or not even they, is worth a remark even then. */
static void note_doubt(struct proof *proof, const struct audit_head *own, const char *key,
                       struct sealer sealer)
{
    bool is_doubtful = sealer.entitlement == KEY_DOUBTFUL;
    if (is_doubtful) {
        json_object_set_new(proof->doubts, own->chain,
                            json_pack("{sIso}", "seq", (json_int_t)own->seq, "text",
                                      json_sprintf("the key %.64s, which %s", key, sealer.why)));
    }
    const char *remark = is_doubtful && !sealer.is_in_term    ? sealer.why
                         : sealer.key && sealer.is_only_noted ? "only the notes of sealers name"
                                                              : NULL;
    if (remark && is_first_mention(proof, key)) {
        json_array_append_new(proof->notes,
                              json_sprintf("%s: record %lld is sealed with the key %.64s, which %s",
                                           own->chain, (long long)own->seq, key, remark));
    }
}

/* A seal whose key is unknown proves nothing, but is no reason to call what it names damaged. Nor
 * does a copy of another chain's seal say anything new. */
static void take_seal(struct gathering *gathering, int64_t seq, const json_t *seal)
{
    struct proof *proof = gathering->proof;
    const json_t *heads = json_object_get(seal, "heads");
    struct audit_head own;
    bool is_own = audit_head_from_json(json_array_get(heads, 0), &own) &&
                  strcmp(own.chain, gathering->chain) == 0;
    struct sealer sealer =
        sealers_judge(&gathering->sealers, json_member(seal, "key"), is_own ? own.seq : 0);
    if (!report_on_sealer(gathering, seq, seal, sealer) || !is_own) {
        return;
    }
    for (size_t i = 0; i < json_array_size(heads); i++) {
        const char *chain = json_member(json_array_get(heads, i), "chain").ptr;
        if (!chain) {
            return;
        }
        bool answers = sealers_reach(&gathering->sealers, &sealer, chain) == REACH_FULL;
        enum backing backing =
            !sealer.key ? BACKED_BY_HASH
            : i == 0    ? BACKED_BY_OWN_SEAL
            : answers && (sealer.entitlement == KEY_ENTITLED || sealer.is_in_term)
                ? BACKED_BY_OTHERS_SEAL
                : BACKED_BY_STRANGERS_SEAL;
        add_reference(proof, json_array_get(heads, i),
                      (struct reference){.backing = backing,
                                         answers && sealer.entitlement == KEY_ENTITLED,
                                         "a seal"});
    }
    note_doubt(proof, &own, json_member(seal, "key").ptr, sealer);
    confirm_unsealed(gathering, heads, &sealer);
}

static void take_record(struct gathering *gathering, const struct record *record)
{
    struct view event = record->event;
    struct error ignored; /* the second pass reports damage */
    bool is_seal = view_is(event, "seal");
    /* In a custodian's chain, a tenant's key may be entitled even beside an audit key. */
    bool needs_seal = view_is(event, "prune") ||
                      (view_is(event, AUDIT_ACKNOWLEDGEMENT) &&
                       view_starts_with(view_of(gathering->chain), AUDIT_KIND_COMMAND "-"));
    json_t *object = is_seal || needs_seal || view_starts_with(event, "custodian-")
                         ? json_parse_object(record->line, &ignored)
                         : NULL;
    if (is_seal) {
        take_seal(gathering, record->seq, object);
    } else if (needs_seal) {
        json_array_append(gathering->unsealed, object);
    } else if (view_is(event, "start")) {
        json_array_clear(gathering->unsealed);
    } else {
        add_reference(gathering->proof, json_object_get(object, "head"),
                      (struct reference){.source = "the supervisor's record"});
    }
    json_decref(object);
}

void proof_gather_chain(struct proof *proof, struct audit_files chain)
{
    const char *name = chain.files->chain;
    struct gathering gathering = {proof,
                                  name,
                                  {proof->inquiry->directory, chain, .fd = -1},
                                  {proof->inquiry, name},
                                  json_array()};
    struct view line;
    while (proof->source ? copy_reader_line(proof->source, &gathering.cursor, &line)
                         : cursor_next_past_damage(&gathering.cursor, &line)) {
        struct record record;
        struct error ignored;
        if (!gathering.cursor.unfinished && record_parse(line, &record, &ignored)) {
            take_record(&gathering, &record);
        }
    }
    cursor_close(&gathering.cursor);
    sealers_close(&gathering.sealers);
    json_decref(gathering.unsealed);
}

static void gather_notes(struct proof *proof, const char *chain)
{
    struct error error;
    json_t *notes = audit_read_sealers(proof->inquiry->sealers_dir, chain, &error);
    if (!notes) {
        proof_problem(proof, (struct finding){"notes", chain, 1, .is_doubt = true}, "%s",
                      error.text);
    }
    for (size_t i = 0; i < json_array_size(notes); i++) {
        add_reference(proof, json_object_get(json_array_get(notes, i), "head"),
                      (struct reference){.source = "the note of its sealer"});
    }
    json_decref(notes);
}

void proof_gather_sealers(struct proof *proof)
{
    DIR *directory =
        proof->inquiry->sealers_are_its_own ? opendir(proof->inquiry->sealers_dir) : NULL;
    for (const struct dirent *entry = directory ? readdir(directory) : NULL; entry;
         entry = readdir(directory)) {
        const char *ending = strrchr(entry->d_name, '.');
        if (view_is(view_of(ending), ".jsonl")) {
            char chain[AUDIT_CHAIN_MAX];
            snprintf(chain, sizeof chain, "%.*s", (int)(ending - entry->d_name), entry->d_name);
            gather_notes(proof, chain);
        }
    }
    if (directory) {
        closedir(directory);
    }
}

/* Whatever a log collector has put before the line is passed over. */
static json_t *parse_logged(struct view line)
{
    struct error ignored;
    const char *start =
        line.len > 0 && memmem(line.ptr, line.len, SEALED_EVENT, strlen(SEALED_EVENT))
            ? memchr(line.ptr, '{', line.len)
            : NULL;
    return start ? json_parse_object(view_skip(line, (size_t)(start - line.ptr)), &ignored) : NULL;
}

/* `journalctl -o json` has our line as its MESSAGE. */
static void take_logged(struct proof *proof, struct view line)
{
    json_t *outer = parse_logged(line);
    struct view message = json_member(outer, "MESSAGE");
    json_t *entry = message.ptr ? parse_logged(message) : json_incref(outer);
    if (view_is(json_member(entry, "event"), SEALED_EVENT)) {
        json_object_set(entry, "time", json_object_get(entry, "record_time"));
        add_reference(proof, entry, (struct reference){.source = "the service log"});
    }
    json_decref(entry);
    json_decref(outer);
}

bool proof_gather_service_log(struct proof *proof, struct error *error)
{
    const char *path = proof->inquiry->service_log;
    struct cursor cursor = {.fd = open(path, O_RDONLY | O_CLOEXEC)};
    if (cursor.fd < 0) {
        return FAIL(error, "cannot read %s: %s", path, strerror(errno));
    }
    snprintf(cursor.path.text, sizeof cursor.path.text, "%s", path);
    size_t before = proof->references.len;
    struct view line;
    while (cursor_next(&cursor, &line)) {
        take_logged(proof, line);
    }
    cursor_close(&cursor);
    if (cursor.failed) {
        *error = cursor.error;
    }
    return !cursor.failed &&
           (proof->references.len > before || FAIL(error, "%s has no audit-sealed line", path));
}
