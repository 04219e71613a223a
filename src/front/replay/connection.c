#include "connection.h"

#include "stirvault/clock.h"

#include <hiredis/hiredis.h>
#include <inttypes.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* For connecting and logging in, which no call waits for. */
#define GREETING_MS 1000
#define KEY_PREFIX "stirvault:replay:"

/* A key's value is its calls, 8 bytes each, in the order of their coming. The answer has each use's
 * rank, negated if the call was there already. It is sent whole each time, so that a Redis which
 * has been restarted, flushed or promoted needs no preparing. */
static const char SCRIPT[] =
    "if redis.call('DBSIZE') >= tonumber(ARGV[1]) then"
    " return redis.error_reply('FULL it holds replay.redis-max-keys keys') end "
    "local ranks, most = {}, tonumber(ARGV[2]) "
    "for i, key in ipairs(KEYS) do"
    " local call, seconds = ARGV[2 * i + 1], ARGV[2 * i + 2]"
    " local calls = redis.call('GET', key) or ''"
    " local at = calls:find(call, 1, true)"
    " ranks[i] = at and -math.ceil(at / 8) or #calls / 8 + 1"
    " if not at and ranks[i] <= most then"
    "  if #calls > 0 then seconds = math.max(seconds, redis.call('TTL', key)) end"
    "  redis.call('SET', key, calls .. call, 'EX', seconds)"
    " end "
    "end "
    "return ranks";

struct redis {
    redisContext *context;
    int64_t timeout_ms;
    int64_t max_keys;
    struct buffer question; /* struct shared_use: those added since the last was sent */
    size_t asked;
    size_t taken;
    redisReply *reply; /* to the last command, once it has come */

    redisReplyObjectFunctions makers; /* hiredis's own, but for arrays */
    const redisReplyObjectFunctions *usual_makers;
    bool is_unfit; /* an array was refused */
};

#define UNFIT "its answer does not fit the question"

#if HIREDIS_MAJOR >= 1
typedef size_t element_count;
#else
typedef int element_count;
#endif

/* hiredis would take any length and depth on trust, and then walk all of it to free it. */
static void *make_array(const redisReadTask *task, element_count count)
{
    struct redis *connection = task->privdata;
    connection->is_unfit = task->parent || (size_t)count != connection->asked;
    return connection->is_unfit ? NULL : connection->usual_makers->createArray(task, count);
}

static bool guard_reader(struct redis *connection)
{
    redisReader *reader = connection->context ? connection->context->reader : NULL;
    if (!reader) {
        return false;
    }
    connection->usual_makers = reader->fn;
    connection->makers = *reader->fn;
    connection->makers.createArray = make_array;
    reader->fn = &connection->makers;
    reader->privdata = connection;
    return true;
}

/* Without a secret, whoever reads Redis could try numbers and times until a digest matched. */
bool shared_use_make(struct shared_use *shared, const struct use *use, const char *key,
                     int64_t seconds)
{
    const struct digest both[] = {use->passport, use->call};
    const char *secret = key ? key : "";
    int secret_len = (int)strlen(secret);
    struct digest passport;
    struct digest call;
    if (!HMAC(EVP_sha256(), secret, secret_len, use->passport.bytes, sizeof use->passport.bytes,
              passport.bytes, NULL) ||
        !HMAC(EVP_sha256(), secret, secret_len, (const uint8_t *)both, sizeof both, call.bytes,
              NULL)) {
        return false;
    }
    *shared = (struct shared_use){.seconds = seconds};
    memcpy(shared->passport, passport.bytes, sizeof shared->passport);
    memcpy(shared->call, call.bytes, sizeof shared->call);
    return true;
}

static void forget_reply(struct redis *connection)
{
    if (connection->reply) {
        freeReplyObject(connection->reply);
    }
    connection->reply = NULL;
}

/* What has come is read even after the deadline: it may be this thread that was late. */
static bool await_reply(struct redis *connection, int64_t deadline_ms, struct error *error)
{
    redisContext *context = connection->context;
    for (bool is_late = false; !connection->reply;) {
        if (is_late) {
            return FAIL(error, "no answer in time");
        }
        int is_sent = 0;
        if (context->err || redisBufferWrite(context, &is_sent) != REDIS_OK) {
            return FAIL(error, "%s", connection->is_unfit ? UNFIT : context->errstr);
        }
        int64_t left_ms = deadline_ms - clock_monotonic_ms();
        is_late = left_ms <= 0;
        struct pollfd watched = {context->fd, is_sent ? POLLIN : POLLIN | POLLOUT};
        void *reply = NULL;
        if (poll(&watched, 1, is_late ? 0 : (int)left_ms) > 0 && watched.revents != POLLOUT &&
            (redisBufferRead(context) != REDIS_OK ||
             redisGetReplyFromReader(context, &reply) != REDIS_OK)) {
            return FAIL(error, "%s", connection->is_unfit ? UNFIT : context->errstr);
        }
        connection->reply = reply;
    }
    return true;
}

/* Redis may quote a command that it refuses, so its words are not passed on. */
static bool greet(struct redis *connection, const char **words, int count, const char *refusal,
                  struct error *error)
{
    int64_t patience = connection->timeout_ms > GREETING_MS ? connection->timeout_ms : GREETING_MS;
    forget_reply(connection);
    redisAppendCommandArgv(connection->context, count, words, NULL);
    return await_reply(connection, clock_monotonic_ms() + patience, error) &&
           (connection->reply->type != REDIS_REPLY_ERROR || FAIL(error, "%s", refusal));
}

static bool log_in(struct redis *connection, const struct config_redis *server,
                   const char *password, struct error *error)
{
    char database[24];
    snprintf(database, sizeof database, "%" PRId64, server->database);
    const char *login[] = {"AUTH", server->user ? server->user : password, password};
    return (!password ||
            greet(connection, login, server->user ? 3 : 2, "the password was refused", error)) &&
           greet(connection, (const char *[]){"SELECT", database}, 2,
                 password ? "the database was refused"
                          : "it wants a password, or has no such database",
                 error);
}

struct redis *redis_open(const char *address, const struct config_redis *server,
                         const struct config_replay *settings, struct error *error)
{
    struct redis *connection = malloc(sizeof *connection);
    if (connection) {
        *connection = (struct redis){redisConnectNonBlock(address, (int)server->port),
                                     settings->timeout_ms, settings->redis_max_keys};
    }
    if (!((connection && guard_reader(connection)) || FAIL(error, "out of memory")) ||
        !log_in(connection, server, settings->password, error)) {
        redis_close(connection);
        return NULL;
    }
    return connection;
}

void redis_close(struct redis *connection)
{
    if (connection) {
        forget_reply(connection);
        redisFree(connection->context);
        buffer_free(&connection->question);
        free(connection);
    }
}

void redis_add(struct redis *connection, const struct shared_use *use)
{
    buffer_add(&connection->question, (struct view){(const char *)use, sizeof *use});
}

/* A command's words, end to end. */
struct words {
    struct buffer text;
    size_t *lengths;
    size_t count;
};

static void add_word(struct words *words, struct view word)
{
    buffer_add(&words->text, word);
    words->lengths[words->count++] = word.len;
}

static void add_number(struct words *words, int64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, number);
    add_word(words, view_of(text));
}

static void write_question(const struct redis *connection, struct words *words)
{
    const struct shared_use *uses = (const void *)connection->question.data;
    add_word(words, view_of("EVAL"));
    add_word(words, view_of(SCRIPT));
    add_number(words, (int64_t)connection->asked);
    for (size_t i = 0; i < connection->asked; i++) {
        char key[sizeof KEY_PREFIX - 1 + sizeof uses->passport];
        memcpy(key, KEY_PREFIX, sizeof KEY_PREFIX - 1);
        memcpy(key + sizeof KEY_PREFIX - 1, uses[i].passport, sizeof uses->passport);
        add_word(words, (struct view){key, sizeof key});
    }
    add_number(words, connection->max_keys);
    add_number(words, USE_CALLS_MAX);
    for (size_t i = 0; i < connection->asked; i++) {
        add_word(words, (struct view){(const char *)uses[i].call, sizeof uses->call});
        add_number(words, uses[i].seconds);
    }
}

static bool append_question(struct redis *connection)
{
    size_t count = 5 + 3 * connection->asked;
    struct words words = {.lengths = calloc(count, sizeof *words.lengths)};
    const char **starts = calloc(count, sizeof *starts);
    bool ok = words.lengths && starts && !connection->question.failed;
    if (ok) {
        write_question(connection, &words);
        ok = !words.text.failed;
    }
    for (size_t i = 0, at = 0; ok && i < count; at += words.lengths[i++]) {
        starts[i] = words.text.data + at;
    }
    ok = ok &&
         redisAppendCommandArgv(connection->context, (int)count, starts, words.lengths) == REDIS_OK;
    buffer_free(&words.text);
    free(words.lengths);
    free(starts);
    return ok;
}

bool redis_ask(struct redis *connection, int64_t deadline_ms, struct error *error)
{
    forget_reply(connection);
    connection->asked = connection->question.len / sizeof(struct shared_use);
    connection->taken = 0;
    bool is_appended = append_question(connection);
    buffer_free(&connection->question);
    return (is_appended || FAIL(error, "out of memory")) &&
           redis_await(connection, deadline_ms, error);
}

static bool is_rank(const redisReply *reply)
{
    return reply->type == REDIS_REPLY_INTEGER && reply->integer != 0 &&
           reply->integer >= -USE_CALLS_MAX && reply->integer <= USE_CALLS_MAX + 1;
}

bool redis_await(struct redis *connection, int64_t deadline_ms, struct error *error)
{
    if (!await_reply(connection, deadline_ms, error)) {
        return false;
    }
    const redisReply *reply = connection->reply;
    if (reply->type == REDIS_REPLY_ERROR) {
        return FAIL(error, "%.200s", reply->str);
    }
    bool fits = reply->type == REDIS_REPLY_ARRAY && reply->elements == connection->asked;
    for (size_t i = 0; fits && i < reply->elements; i++) {
        fits = is_rank(reply->element[i]);
    }
    return fits || FAIL(error, UNFIT);
}

void redis_take(struct redis *connection, struct shared_use *use)
{
    long long rank = connection->reply->element[connection->taken++]->integer;
    use->rank = (unsigned)llabs(rank);
    use->was_known = rank < 0;
}

bool redis_probe(struct redis *connection, struct error *error)
{
    struct shared_use use = {.seconds = 1};
    if (RAND_bytes(use.passport, sizeof use.passport) != 1) {
        return FAIL(error, "no random bytes");
    }
    redis_add(connection, &use);
    return redis_ask(connection, clock_monotonic_ms() + connection->timeout_ms, error);
}

int64_t redis_timeout_ms(const struct redis *connection)
{
    return connection->timeout_ms;
}
