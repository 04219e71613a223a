/* `token probe`: what a token can do, and how its rate and latency move as sessions are added. */
#include "describe.h"
#include "generate.h"

#include "stirvault/clock.h"
#include "stirvault/token.h"

#include <openssl/rand.h>
#include <stdlib.h>

/* Latencies kept for each session: beyond these, the oldest are overwritten. */
#define SAMPLES_MAX 4096
#define MECHANISMS_MAX 1024
/* The suggestion is the fewest sessions that come this close to the best rate. */
#define GOOD_ENOUGH 0.9

struct runner {
    pthread_t thread;
    struct caller caller;
    CK_SESSION_HANDLE session;
    CK_OBJECT_HANDLE key;
    int64_t until_us;
    int64_t *samples;
    size_t signatures;
    size_t failures;
};

struct bench {
    struct connection *connection;
    struct wanted_key key;
    struct runner *runners;
    size_t open;
    int64_t *samples;
};

static void *run_runner(void *argument)
{
    struct runner *runner = argument;
    struct session session = {&runner->caller, runner->session};
    struct digest digest;
    runner->failures = RAND_bytes(digest.bytes, sizeof digest.bytes) != 1;
    for (int64_t now = clock_monotonic_us(); now < runner->until_us;) {
        struct signature signature;
        struct error error;
        bool busy = false;
        int64_t began = now;
        enum outcome outcome = key_sign(session, runner->key, &digest, &signature, &busy, &error);
        now = clock_monotonic_us();
        if (outcome == OUTCOME_OK) {
            runner->samples[runner->signatures++ % SAMPLES_MAX] = now - began;
        } else {
            runner->failures++;
            clock_sleep_ms(1);
        }
    }
    return NULL;
}

static int compare_samples(const void *a, const void *b)
{
    int64_t left = *(const int64_t *)a;
    int64_t right = *(const int64_t *)b;
    return (left > right) - (left < right);
}

static json_t *summarise(const struct bench *bench, size_t sessions, int64_t elapsed_us)
{
    size_t signatures = 0;
    size_t failures = 0;
    size_t count = 0;
    for (const struct runner *runner = bench->runners; runner < bench->runners + sessions;
         runner++) {
        for (size_t i = 0; i < runner->signatures && i < SAMPLES_MAX; i++) {
            bench->samples[count++] = runner->samples[i];
        }
        signatures += runner->signatures;
        failures += runner->failures;
    }
    qsort(bench->samples, count, sizeof *bench->samples, compare_samples);
    int64_t median = count > 0 ? bench->samples[count / 2] : 0;
    int64_t tail = count > 0 ? bench->samples[count * 99 / 100] : 0;
    return json_pack("{sI sI sf sf sI}", "sessions", (json_int_t)sessions, "per_second",
                     (json_int_t)signatures * 1000000 / elapsed_us, "p50_ms", (double)median / 1000,
                     "p99_ms", (double)tail / 1000, "failures", (json_int_t)failures);
}

static json_t *run_step(struct bench *bench, int64_t step_ms)
{
    int64_t began = clock_monotonic_us();
    size_t started = 0;
    for (; started < bench->open; started++) {
        struct runner *runner = &bench->runners[started];
        runner->caller.functions = bench->connection->module.caller.functions;
        runner->until_us = began + step_ms * 1000;
        runner->samples = bench->samples + started * SAMPLES_MAX;
        runner->signatures = 0;
        if (pthread_create(&runner->thread, NULL, run_runner, runner) != 0) {
            break;
        }
    }
    for (size_t i = 0; i < started; i++) {
        pthread_join(bench->runners[i].thread, NULL);
    }
    return summarise(bench, started, clock_monotonic_us() - began + 1);
}

/* Each session finds the key for itself, since on some tokens a handle holds in no other. */
static bool add_runner(struct bench *bench, struct error *error)
{
    struct module *module = &bench->connection->module;
    struct runner *runner = &bench->runners[bench->open];
    runner->session = bench->connection->session.handle;
    if (bench->open > 0 && module_open_session(module, &runner->session, error) != OUTCOME_OK) {
        return false;
    }
    bool ok = key_acquire((struct session){&module->caller, runner->session}, &bench->key,
                          &runner->key, &(bool){false}, error) == OUTCOME_OK;
    if (!ok && bench->open > 0) {
        CALL(&module->caller, C_CloseSession, runner->session);
    }
    bench->open += ok;
    return ok;
}

/* It stops early at the token's limit on sessions, and says so in the report. */
static json_t *run_steps(struct bench *bench, const struct token_probe *probe, json_t *report)
{
    json_t *steps = json_array();
    for (size_t measured = 0; bench->open > measured;) {
        json_array_append_new(steps, run_step(bench, probe->step_ms));
        measured = bench->open;
        while (bench->open < 2 * measured && bench->open < (size_t)probe->max_sessions) {
            struct error error;
            if (!add_runner(bench, &error)) {
                json_object_set_new(report, "session_limit", json_text(view_of(error.text)));
                break;
            }
        }
    }
    return steps;
}

static json_int_t member_of(const json_t *steps, size_t index, const char *name)
{
    return json_integer_value(json_object_get(json_array_get(steps, index), name));
}

/* Steps at which the token began to refuse work are not candidates. */
static json_int_t suggest_sessions(const json_t *steps)
{
    size_t clean = 0;
    json_int_t best = 0;
    for (; clean < json_array_size(steps) && member_of(steps, clean, "failures") == 0; clean++) {
        json_int_t rate = member_of(steps, clean, "per_second");
        best = rate > best ? rate : best;
    }
    for (size_t i = 0; i < clean; i++) {
        if ((double)member_of(steps, i, "per_second") >= GOOD_ENOUGH * (double)best) {
            return member_of(steps, i, "sessions");
        }
    }
    return 1;
}

static json_t *list_mechanisms(struct module *module)
{
    static const struct {
        CK_MECHANISM_TYPE type;
        const char *name;
    } OF_INTEREST[] = {
        {CKM_ECDSA, "CKM_ECDSA"},
        {CKM_ECDSA_SHA256, "CKM_ECDSA_SHA256"},
        {CKM_EC_KEY_PAIR_GEN, "CKM_EC_KEY_PAIR_GEN"},
    };
    CK_MECHANISM_TYPE types[MECHANISMS_MAX];
    CK_ULONG count = ARRAY_LEN(types);
    CK_RV result = CALL(&module->caller, C_GetMechanismList, module->slot, types, &count);
    json_t *names = json_array();
    for (size_t i = 0; result == CKR_OK && i < ARRAY_LEN(OF_INTEREST); i++) {
        for (CK_ULONG j = 0; j < count && j < ARRAY_LEN(types); j++) {
            if (types[j] == OF_INTEREST[i].type) {
                json_array_append_new(names, json_string(OF_INTEREST[i].name));
            }
        }
    }
    return names;
}

static json_t *stated_limit(CK_ULONG limit)
{
    bool stated = limit != CK_EFFECTIVELY_INFINITE && limit != CK_UNAVAILABLE_INFORMATION;
    return stated ? json_integer((json_int_t)limit) : json_null();
}

static json_t *measure(struct connection *connection, const struct wanted_key *key,
                       const struct token_probe *probe, struct error *error)
{
    const CK_TOKEN_INFO *info = &connection->module.info;
    json_t *token = names_describe_token(info);
    json_object_set_new(token, "max_sessions", stated_limit(info->ulMaxSessionCount));
    json_object_set_new(token, "max_rw_sessions", stated_limit(info->ulMaxRwSessionCount));
    json_object_set_new(token, "login_required", json_boolean(info->flags & CKF_LOGIN_REQUIRED));
    struct bench bench = {
        .connection = connection,
        .key = *key,
        .runners = calloc((size_t)probe->max_sessions, sizeof *bench.runners),
        .samples = calloc((size_t)probe->max_sessions * SAMPLES_MAX, sizeof *bench.samples),
    };
    json_t *report = NULL;
    if (((bench.runners && bench.samples) || FAIL(error, "out of memory")) &&
        add_runner(&bench, error)) {
        report = json_pack("{sOsosb}", "token", token, "mechanisms",
                           list_mechanisms(&connection->module), "test_signature", true);
        json_t *steps = run_steps(&bench, probe, report);
        json_object_set_new(report, "suggested_sessions", json_integer(suggest_sessions(steps)));
        json_object_set_new(report, "steps", steps);
    }
    while (bench.open > 1) {
        CALL(&connection->module.caller, C_CloseSession, bench.runners[--bench.open].session);
    }
    json_decref(token);
    free(bench.runners);
    free(bench.samples);
    return report;
}

static json_t *measure_with(struct connection *connection, const struct signer *signer,
                            const char *name, const struct token_probe *probe, struct error *error)
{
    struct wanted_key key = {.name = name, .allow_extractable = true};
    return key_describe(signer->public_key, &key.half) ? measure(connection, &key, probe, error)
                                                       : NULL;
}

/* Some tokens have no session keys, and some keep one all the same; so it is always destroyed. */
static json_t *measure_with_new_key(struct connection *connection, const struct token_probe *probe,
                                    struct error *error)
{
    struct session session = connection->session;
    struct new_key key = {0};
    bool made = new_key_make(&key, session, probe->new_label, false, error);
    if (!made && !key.may_be_left) {
        new_key_free(&key);
        made = new_key_make(&key, session, probe->new_label, true, error) ||
               FAIL_IN(error, "cannot make a temporary key; name one with --key");
    }
    json_t *report = made ? measure_with(connection, &key.signer,
                                         json_member(key.description, "name").ptr, probe, error)
                          : NULL;
    struct error why;
    if (made && !new_key_destroy(&key, session, &why)) {
        error_set(error, "the temporary key '%s' may be left: %.400s", probe->new_label, why.text);
        json_decref(report);
        report = NULL;
    }
    new_key_free(&key);
    return report;
}

json_t *token_probe(const struct config_token *token, const char *state_dir,
                    const struct token_probe *probe, struct error *error)
{
    struct connection connection;
    struct signer signer = {0};
    json_t *report = NULL;
    bool is_open = connection_open(&connection, token, state_dir, error);
    if (is_open && probe->configured) {
        report = measure(&connection, probe->configured, probe, error);
    } else if (is_open && !probe->key) {
        report = measure_with_new_key(&connection, probe, error);
    } else if (is_open &&
               signer_open(&signer, &connection, (struct key_choice){probe->key}, error)) {
        report = measure_with(&connection, &signer, probe->key, probe, error);
    }
    signer_close(&signer);
    connection_close(&connection);
    return report;
}
