/* Proving keys, and telling a key's failure from the token's. Each function is entered and left
 * with the pool's lock held; one that is given a session lets go of the lock while it uses that. */
#pragma once

#include "pool_private.h"

/* A key with the highest rank above 0, or null. Equals take turns. */
typedef int key_rank(const struct pool *pool, const struct pool_key *key);
struct pool_key *proof_pick(struct pool *pool, key_rank *rank);

/* The first job in the queue whose key is not about to be found or proved by another thread. */
struct pool_job *proof_first_ready_job(const struct pool *pool);

/* Takes every key back to this stage, at most. */
void proof_doubt_all(struct pool *pool, enum key_stage stage);

/* Brings a key that is not claimed to KEY_PROVED from wherever it is. A failure changes nothing. */
enum outcome proof_make(struct pool *pool, struct session session, struct pool_key *key,
                        struct error *error);

void proof_lose(struct pool *pool, struct pool_key *key, const struct error *why);

/* After a key has failed in a session. If another key signs there, the fault is this key's alone:
 * it goes back a stage, and in the end is lost. If not, the pool pauses for the keeper. */
void proof_judge_fault(struct pool *pool, struct session session, struct pool_key *key,
                       const struct pool_fault *fault);

/* The handle to use for the key in this session, or none. */
CK_OBJECT_HANDLE proof_handle(const struct pool *pool, const struct pool_key *key,
                              struct session session);
