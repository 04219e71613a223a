/* What the two passes of `audit verify` share. The first gathers every reference to a record, from
 * seals, from the supervisor and from the service log. The second walks each chain and holds it
 * against them. */
#pragma once

#include "cursor.h"

#include "stirvault/audit_reader.h"

/* A writer knows its own chain's head, but has the others only from the disk. */
enum backing {
    BACKED_BY_HASH,
    BACKED_BY_OTHERS_SEAL,
    BACKED_BY_OWN_SEAL,
};

struct reference {
    struct audit_head head;
    enum backing backing;
    const char *source; /* what makes it, for messages */
};

struct proof {
    const char *directory;
    const struct key_list *keys;
    struct fingerprint *fingerprints; /* of those */
    struct audit_files files;

    struct buffer references; /* struct reference; sorted by chain and seq for the second pass */
    char cutoff[AUDIT_TIME_SIZE]; /* records from before it may be gone; "" if none may */
    json_t *unknown_keys;
    json_t *problems;
    json_t *notes;
    size_t problem_count;
};

/* `cursor` gives the place, and may be null. Only the first hundred problems are kept. */
void proof_problem(struct proof *proof, const struct cursor *cursor, const char *chain, int64_t seq,
                   const char *format, ...) __attribute__((format(printf, 5, 6)));

void proof_gather_chain(struct proof *proof, struct audit_files chain);
bool proof_gather_service_log(struct proof *proof, const char *path, struct error *error);
