#include "schema.h"

#include "stirvault/uri.h"

#include <string.h>

#define REDIS_PORT 6379
#define KEY_LEN_MIN 16

static bool read_numbers(const struct uri *uri, struct config_redis *redis)
{
    return (!uri->port.ptr ||
            (view_to_int(uri->port, &redis->port) && redis->port > 0 && redis->port <= 65535)) &&
           (uri->path.len <= 1 || view_to_int(view_skip(uri->path, 1), &redis->database));
}

/* No error quotes the text, which may hold a password. */
static bool value_redis(struct reader *reader, const struct setting *setting, const char *text,
                        void *out)
{
    (void)setting;
    struct config_redis *redis = out;
    *redis = (struct config_redis){.url = text, .port = REDIS_PORT};
    struct uri uri;
    if (!uri_parse(view_of(text), &uri) || !view_is(uri.scheme, "redis") || uri.host.len == 0 ||
        uri.query.ptr || uri.fragment.ptr || !read_numbers(&uri, redis)) {
        return reader_fail(reader, "must be redis://[USER@]HOST[:PORT][/DATABASE]");
    }
    if (uri.userinfo.ptr && (view_contains(uri.userinfo, ':') ||
                             !reader_has_key_in(reader, "replay", "password-file"))) {
        return reader_fail(reader, "a user's password belongs in password-file");
    }
    struct arena *arena = &reader->config->arena;
    bool has_brackets = uri.host.ptr[0] == '[';
    redis->host = arena_text(arena, has_brackets ? (struct view){uri.host.ptr + 1, uri.host.len - 2}
                                                 : uri.host);
    redis->user = uri.userinfo.len > 0 ? arena_text(arena, uri.userinfo) : NULL;
    return (redis->host && (redis->user || uri.userinfo.len == 0)) ||
           reader_fail(reader, "out of memory");
}

#define OWNER struct config_replay
static const struct setting REPLAY_SETTINGS[] = {
    {ONE("mode", mode), WORD("enforce|count")},
    {ONE("max-uses", max_uses), INTEGER(1, REPLAY_USES_MAX), .fallback = "10"},
    {ONE("memory-mb", memory_mb), INTEGER(1, 16384), .fallback = "128"},
    {LIST("redis", redis), .read = value_redis, .not_empty = true, .may_be_one = true},
    {ONE("password-file", password), FILE_OF(value_secret_file)},
    {ONE("key-file", key), FILE_OF(value_secret_file)},
    {ONE("timeout-ms", timeout_ms), INTEGER(1, 30000), .fallback = "18"},
    {ONE("redis-max-keys", redis_max_keys), INTEGER(1, 1000000000), .fallback = "10000000"},
    {0},
};
#undef OWNER

static bool finish_replay(struct reader *reader, void *object)
{
    static const char *const FOR_REDIS[] = {"password-file", "key-file", "timeout-ms",
                                            "redis-max-keys"};
    struct config_replay *replay = object;
    replay->present = true;
    for (size_t i = 0; replay->redis_count == 0 && i < ARRAY_LEN(FOR_REDIS); i++) {
        if (reader_has_key(reader, FOR_REDIS[i])) {
            return reader_fail_at(reader, FOR_REDIS[i], "there is no redis for it");
        }
    }
    if (replay->key && strlen(replay->key) < KEY_LEN_MIN) {
        return reader_fail_at(reader, "key-file", "must hold at least %d characters", KEY_LEN_MIN);
    }
    replay->key = replay->key ? replay->key : replay->password;
    return replay->redis_count == 0 || replay->timeout_ms < reader->config->api.deadline_ms ||
           reader_fail_at(reader, "timeout-ms", "must be less than api.deadline-ms");
}

const struct section REPLAY_SECTION = {REPLAY_SETTINGS, finish_replay};
