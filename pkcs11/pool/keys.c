/* Keys coming and going. */
#include "pool_private.h"

#include <stdlib.h>
#include <string.h>

struct pool_key *pool_add_key(struct pool *pool, const struct wanted_key *wanted)
{
    size_t owner_size = strlen(wanted->owner) + 1;
    size_t name_size = strlen(wanted->name) + 1;
    struct pool_key *key = calloc(1, sizeof *key + owner_size + name_size);
    if (key && pool->token->check_signatures) {
        key->public_key = es256_key_from_half(&wanted->half);
    }
    if (!key || (pool->token->check_signatures && !key->public_key)) {
        free(key);
        return NULL;
    }
    key->wanted = *wanted;
    key->wanted.owner = memcpy(key->names, wanted->owner, owner_size);
    key->wanted.name = memcpy(key->names + owner_size, wanted->name, name_size);

    pthread_mutex_lock(&pool->mutex);
    list_prepend(&pool->keys, &key->node); /* ahead of any that wait for their proof */
    pool->additions++;
    /* What was said of the token may have been only for want of this key. */
    if (pool->status.health == POOL_REFUSED) {
        pool->status.health = POOL_STARTING;
    }
    pthread_cond_signal(&pool->attention);
    pthread_mutex_unlock(&pool->mutex);
    return key;
}

bool pool_remove_key(struct pool *pool, struct pool_key *key)
{
    pthread_mutex_lock(&pool->mutex);
    bool may_go = !key->claimed;
    if (may_go) {
        list_remove(&pool->keys, &key->node);
        EVP_PKEY_free(key->public_key);
        buffer_free(&key->local_handles);
        free(key);
    }
    pthread_mutex_unlock(&pool->mutex);
    return may_go;
}

enum pool_standing pool_key_standing(struct pool *pool, const struct pool_key *key,
                                     struct error *problem)
{
    pthread_mutex_lock(&pool->mutex);
    enum pool_standing standing = key->standing;
    if (problem && standing == POOL_KEY_LOST) {
        *problem = key->problem;
    }
    pthread_mutex_unlock(&pool->mutex);
    return standing;
}
