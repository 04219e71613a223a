#include "counters.h"

#include "decisions.h"
#include "exposition.h"

#include "stirvault/list.h"

#include <inttypes.h>
#include <pthread.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *const OUTCOMES[OUTCOME_COUNT] = {
    "ok", "bad-request", "unknown-client", "not-permitted", "rate-limited", "unavailable", "error"};
static const char *const OPERATIONS[OPERATION_COUNT] = {
    "signing",     "verification",     "sip-signing",           "sip-verification",
    "sip-reasons", "redirect-signing", "redirect-verification", "none"};
static const char *const VERSTATS[] = {"TN-Validation-Passed", "TN-Validation-Failed",
                                       "No-TN-Validation"};
static const int REJECTION_CODES[] = {403, 428, 436, 437, 438, 0};
static const int64_t BUCKETS_US[] = {100,   250,   500,    1000,   2500,   5000,    10000,
                                     25000, 50000, 100000, 250000, 500000, 1000000, 2500000};

struct client_counts {
    struct list_node node;
    char name[72]; /* empty for no client */
    uint64_t requests[OPERATION_COUNT][OUTCOME_COUNT];
    struct attest_counts attestations;
    bool is_configured;
};

struct histogram {
    uint64_t buckets[ARRAY_LEN(BUCKETS_US) + 1];
    int64_t sum_us;
};

struct counters {
    pthread_mutex_t mutex; /* guards the rest */
    void *tree;            /* the same clients as the list */
    struct list clients;
    uint64_t outcomes[OUTCOME_COUNT];
    struct histogram durations[OPERATION_COUNT];
    uint64_t verstats[ARRAY_LEN(VERSTATS)];
    uint64_t verdicts[PASSPORT_TYPE_COUNT + 1][CAUSE_COUNT]; /* the last is for the ignored */
    uint64_t rejections[ARRAY_LEN(REJECTION_CODES)];
    json_t *rules;
};

struct counters *counters_new(void)
{
    struct counters *counters = calloc(1, sizeof *counters);
    if (counters) {
        pthread_mutex_init(&counters->mutex, NULL);
        counters->rules = json_object();
    }
    return counters;
}

/* The tree holds pointers to the names. */
static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

static struct client_counts *find_client(struct counters *counters, const char *name)
{
    char **found = tfind(name, &counters->tree, compare_names);
    if (found) {
        return (void *)(*found - offsetof(struct client_counts, name));
    }
    struct client_counts *client = calloc(1, sizeof *client);
    if (client) {
        snprintf(client->name, sizeof client->name, "%s", name);
    }
    if (!client || !tsearch(client->name, &counters->tree, compare_names)) {
        free(client);
        return NULL;
    }
    list_append(&counters->clients, &client->node);
    return client;
}

static void add_request(void *context, const struct client *client, enum operation operation,
                        enum outcome outcome, int64_t microseconds)
{
    struct counters *counters = context;
    size_t bucket = 0;
    while (bucket < ARRAY_LEN(BUCKETS_US) && microseconds > BUCKETS_US[bucket]) {
        bucket++;
    }
    pthread_mutex_lock(&counters->mutex);
    struct client_counts *counts = find_client(counters, client ? client->name : "");
    if (counts) {
        counts->requests[operation][outcome]++;
    }
    counters->outcomes[outcome]++;
    counters->durations[operation].buckets[bucket]++;
    counters->durations[operation].sum_us += microseconds;
    pthread_mutex_unlock(&counters->mutex);
}

static void add_judgement(void *context, const struct judgement *judgement)
{
    struct counters *counters = context;
    pthread_mutex_lock(&counters->mutex);
    for (size_t i = 0; i < ARRAY_LEN(VERSTATS); i++) {
        counters->verstats[i] += strcmp(judgement->verstat, VERSTATS[i]) == 0;
    }
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        counters
            ->verdicts[v->is_ignored ? PASSPORT_TYPE_COUNT : v->claims.type][v->verdict.cause]++;
    }
    /* The one cause that belongs to a call, and to none of its values. */
    counters->verdicts[PASSPORT_SHAKEN][CAUSE_NO_IDENTITY] += judgement->cause == CAUSE_NO_IDENTITY;
    pthread_mutex_unlock(&counters->mutex);
}

static void add_attestation(void *context, const struct client *client,
                            const struct attestation *attestation)
{
    struct counters *counters = context;
    pthread_mutex_lock(&counters->mutex);
    struct client_counts *counts = find_client(counters, client ? client->name : "");
    if (counts) {
        attest_counts_add(&counts->attestations, attestation);
    }
    pthread_mutex_unlock(&counters->mutex);
}

static void add_ruling(void *context, const char *rule, const char *action)
{
    struct counters *counters = context;
    pthread_mutex_lock(&counters->mutex);
    rule_counts_add(counters->rules, rule, action);
    pthread_mutex_unlock(&counters->mutex);
}

static void add_rejection(void *context, int code)
{
    struct counters *counters = context;
    size_t at = 0;
    while (REJECTION_CODES[at] != 0 && REJECTION_CODES[at] != code) {
        at++;
    }
    pthread_mutex_lock(&counters->mutex);
    counters->rejections[at]++;
    pthread_mutex_unlock(&counters->mutex);
}

struct observer counters_observer(struct counters *counters)
{
    return (struct observer){counters,        add_request, add_judgement,
                             add_attestation, add_ruling,  add_rejection};
}

static void follow_roster(struct counters *counters, const struct roster *roster)
{
    for (size_t i = 0; i <= roster->clients_count; i++) {
        struct client_counts *client =
            find_client(counters, i < roster->clients_count ? roster->clients[i]->name : "");
        if (client) {
            client->is_configured = true;
        }
    }
    struct client_counts *next = NULL;
    for (struct client_counts *client = list_first(&counters->clients); client; client = next) {
        next = list_next(&client->node);
        if (client->is_configured) {
            client->is_configured = false;
        } else {
            tdelete(client->name, &counters->tree, compare_names);
            list_remove(&counters->clients, &client->node);
            free(client);
        }
    }
}

/* A series appears with its first request, or a thousand clients would make forty thousand. */
static void write_requests(const struct counters *counters, struct buffer *out)
{
    exposition_family(out, "requests_total", "counter", "Requests to the API.");
    for (const struct client_counts *client = list_first(&counters->clients); client;
         client = list_next(&client->node)) {
        for (size_t i = 0; i < OPERATION_COUNT * OUTCOME_COUNT; i++) {
            uint64_t count = client->requests[i / OUTCOME_COUNT][i % OUTCOME_COUNT];
            if (count > 0) {
                buffer_printf(out,
                              "stirvault_requests_total{client=\"%s\",route=\"%s\",outcome=\"%s\"} "
                              "%" PRIu64 "\n",
                              client->name, OPERATIONS[i / OUTCOME_COUNT],
                              OUTCOMES[i % OUTCOME_COUNT], count);
            }
        }
    }
}

static void write_histogram(const struct histogram *histogram, const char *route,
                            struct buffer *out)
{
    const char *name = "stirvault_request_duration_seconds";
    uint64_t count = 0;
    for (size_t i = 0; i < ARRAY_LEN(histogram->buckets); i++) {
        char bound[24] = "+Inf";
        if (i < ARRAY_LEN(BUCKETS_US)) {
            snprintf(bound, sizeof bound, "%g", (double)BUCKETS_US[i] / 1e6);
        }
        count += histogram->buckets[i];
        buffer_printf(out, "%s_bucket{route=\"%s\",le=\"%s\"} %" PRIu64 "\n", name, route, bound,
                      count);
    }
    buffer_printf(out, "%s_sum{route=\"%s\"} %.6f\n%s_count{route=\"%s\"} %" PRIu64 "\n", name,
                  route, (double)histogram->sum_us / 1e6, name, route, count);
}

static void write_verdicts(const struct counters *counters, struct buffer *out)
{
    exposition_family(out, "verifications_total", "counter", "Calls verified.");
    for (size_t i = 0; i < ARRAY_LEN(VERSTATS); i++) {
        exposition_sample(out, "verifications_total", "verstat", VERSTATS[i],
                          (int64_t)counters->verstats[i]);
    }
    exposition_family(out, "verdicts_total", "counter", "Identity values judged; none is a pass.");
    for (enum passport_type type = 0; type <= PASSPORT_TYPE_COUNT; type++) {
        for (enum cause cause = 0; cause < CAUSE_COUNT; cause++) {
            uint64_t count = counters->verdicts[type][cause];
            if (count > 0 || type == PASSPORT_SHAKEN) {
                buffer_printf(out,
                              "stirvault_verdicts_total{ppt=\"%s\",cause=\"%s\"} %" PRIu64 "\n",
                              type < PASSPORT_TYPE_COUNT ? passport_kind(type)->name : "other",
                              cause == CAUSE_NONE ? "none" : cause_info(cause)->word, count);
            }
        }
    }
    exposition_family(out, "downstream_rejections_total", "counter",
                      "Reason headers that named one of our own PASSporTs.");
    for (size_t i = 0; i < ARRAY_LEN(REJECTION_CODES); i++) {
        char code[12];
        snprintf(code, sizeof code, "%d", REJECTION_CODES[i]);
        exposition_sample(out, "downstream_rejections_total", "code",
                          REJECTION_CODES[i] ? code : "other", (int64_t)counters->rejections[i]);
    }
}

static void write_decisions(const struct counters *counters, struct buffer *out)
{
    exposition_family(out, "attestations_total", "counter", "SHAKEN PASSporTs signed.");
    for (const struct client_counts *client = list_first(&counters->clients); client;
         client = list_next(&client->node)) {
        attest_counts_write(&client->attestations, client->name, out);
    }
    exposition_family(out, "treatments_total", "counter", "Calls that a treatment rule matched.");
    rule_counts_write(counters->rules, out);
}

void counters_write(struct counters *counters, const struct roster *roster, struct buffer *out)
{
    pthread_mutex_lock(&counters->mutex);
    follow_roster(counters, roster);
    write_requests(counters, out);
    exposition_family(out, "request_duration_seconds", "histogram",
                      "From the end of a request's headers to its answer.");
    for (enum operation operation = 0; operation < OPERATION_NONE; operation++) {
        if (operation < OPERATION_REDIRECT_SIGNING || counters->durations[operation].sum_us > 0) {
            write_histogram(&counters->durations[operation], OPERATIONS[operation], out);
        }
    }
    write_verdicts(counters, out);
    write_decisions(counters, out);
    pthread_mutex_unlock(&counters->mutex);
}

static json_t *describe_counts(const char *const *names, const uint64_t *counts, size_t count)
{
    json_t *object = json_object();
    for (size_t i = 0; i < count; i++) {
        json_object_set_new(object, names[i], json_integer((json_int_t)counts[i]));
    }
    return object;
}

json_t *counters_describe(struct counters *counters)
{
    json_t *causes = json_object();
    uint64_t rejections = 0;
    pthread_mutex_lock(&counters->mutex);
    for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++) {
        uint64_t count = 0;
        for (size_t type = 0; type < ARRAY_LEN(counters->verdicts); type++) {
            count += counters->verdicts[type][cause];
        }
        if (count > 0) {
            json_object_set_new(causes, cause_info(cause)->word, json_integer((json_int_t)count));
        }
    }
    for (size_t i = 0; i < ARRAY_LEN(REJECTION_CODES); i++) {
        rejections += counters->rejections[i];
    }
    json_t *totals = json_pack(
        "{so so so sI}", "requests", describe_counts(OUTCOMES, counters->outcomes, OUTCOME_COUNT),
        "verifications", describe_counts(VERSTATS, counters->verstats, ARRAY_LEN(VERSTATS)),
        "causes", causes, "downstream_rejections", (json_int_t)rejections);
    pthread_mutex_unlock(&counters->mutex);
    return totals;
}
