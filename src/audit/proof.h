/* What the parts of `audit verify` share. The first pass gathers every reference to a record, from
 * seals, from the supervisor, from the notes of sealers and from the service log. The second walks
 * each chain and holds it against them. */
#pragma once

#include "copy_reader.h"

#include "stirvault/audit_reader.h"

#define PROBLEMS_KEPT 10000

/* A writer knows its own chain's head, but has the others only from the disk. */
enum backing {
    BACKED_BY_HASH,
    BACKED_BY_STRANGERS_SEAL, /* which cannot answer for a signature */
    BACKED_BY_OTHERS_SEAL,
    BACKED_BY_OWN_SEAL,
};

struct reference {
    struct audit_head head;
    enum backing backing;
    bool is_entitled;   /* it is a seal's, whose key may answer for this chain */
    const char *source; /* what makes it, for messages */
};

struct proof {
    const struct audit_inquiry *inquiry;
    struct audit_files files;
    struct copy_reader *source; /* null if those files are on disk */

    struct buffer references; /* struct reference; sorted by chain and seq for the second pass */
    json_t *excuses;          /* by chain: [{"through", "before"}], from the prunes that count */
    json_t *doubtful_excuses; /* likewise, from those whose seal's key is in doubt */
    json_t *
        doubts; /* by chain: {"seq", "text", "is_fatal"} of its last seal that wants a better one */
    json_t *acknowledgements; /* the records that count */
    json_t *named_keys;       /* those that a problem or a note has named already */
    json_t *problems;
    json_t *notes;
    bool overflowed; /* there is more damage than `problems` holds */
};

/* Where and what a problem is. With its chain, this is what an acknowledgement knows it by. */
struct finding {
    const char *kind;
    const char *chain;
    int64_t seq;
    const struct cursor *cursor; /* may be null */
    bool is_doubt;               /* it shows no damage, only that none can be ruled out */
};

/* Returns the problem, borrowed, or null if too many have been kept. */
json_t *proof_problem(struct proof *proof, struct finding finding, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* gather.c */
void proof_gather_chain(struct proof *proof, struct audit_files chain);
void proof_gather_sealers(struct proof *proof);
bool proof_gather_service_log(struct proof *proof, struct error *error);

/* excuse.c */
void proof_add_excuse(json_t *excuses, const char *chain, int64_t through, json_t *before);
/* Whether retention accounts for all of a chain up to this record, whose time this was. */
bool proof_excuses(const json_t *excuses, const char *chain, int64_t seq, struct view time);

/* walk.c. Takes the chains in the order of their names, whether files or only references have them,
 * and returns their counts. */
json_t *proof_walk_chains(struct proof *proof);

/* compare.c. Holds the chains on disk against their copies. */
void proof_compare(struct proof *proof, struct copy_reader *reader);

/* acknowledge.c. Takes the problems that an operator has acknowledged out, and returns them. */
json_t *proof_take_acknowledged(struct proof *proof);
