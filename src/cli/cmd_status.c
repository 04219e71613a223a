#include "command.h"
#include "output.h"
#include "server_status.h"

#include "stirvault/clock.h"

static struct timestamp time_of(const json_t *object, const char *member)
{
    const json_t *value = json_object_get(object, member);
    return json_is_integer(value) ? clock_format(json_integer_value(value))
                                  : (struct timestamp){"-"};
}

static void print_rows(const char *title, const json_t *rows, const char *const *members)
{
    if (json_array_size(rows) == 0) {
        return;
    }
    json_t *shown = json_deep_copy(rows);
    for (size_t i = 0; i < json_array_size(shown); i++) {
        json_t *row = json_array_get(shown, i);
        json_object_set_new(row, "expires", json_string(time_of(row, "expires_at").text));
    }
    printf("\n%s\n", title);
    output_table(shown, members);
    json_decref(shown);
}

static void print_other_counts(const json_t *status)
{
    static const char *const MEMBERS[] = {"connections", "downstream_rejections", "log_lines_lost",
                                          "records_lost"};
    json_t *counts = json_object();
    for (size_t i = 0; i < ARRAY_LEN(MEMBERS); i++) {
        json_object_set(counts, MEMBERS[i], json_object_get(status, MEMBERS[i]));
    }
    output_members("Other counts", counts);
    json_decref(counts);
}

/* The credentials, clients and lists that do not serve as their files say. */
static json_t *list_unloaded(const json_t *status)
{
    static const char *const KINDS[][2] = {{"credentials", "credential"}, {"clients", "client"}};
    json_t *rows = json_array();
    for (size_t i = 0; i < ARRAY_LEN(KINDS); i++) {
        const json_t *entries = json_object_get(status, KINDS[i][0]);
        for (size_t j = 0; j < json_array_size(entries); j++) {
            const json_t *entry = json_array_get(entries, j);
            if (json_is_false(json_object_get(entry, "loaded"))) {
                json_array_append_new(rows, json_pack("{ss sO sO sO}", "kind", KINDS[i][1], "name",
                                                      json_object_get(entry, "name"), "ready",
                                                      json_object_get(entry, "ready"), "problem",
                                                      json_object_get(entry, "load_problem")));
            }
        }
    }
    const json_t *dno = json_object_get(status, "do_not_originate");
    if (json_is_false(json_object_get(dno, "loaded"))) {
        json_array_append_new(rows,
                              json_pack("{ss ss sb sO}", "kind", "list", "name", "do-not-originate",
                                        "ready", json_number_member(dno, "entries") > 0, "problem",
                                        json_object_get(dno, "load_problem")));
    }
    return rows;
}

static void print_x5u_problems(const json_t *credentials)
{
    static const char *const MEMBERS[] = {"name", "x5u_failing", "x5u_problem", NULL};
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(credentials); i++) {
        if (json_member(json_array_get(credentials, i), "x5u_problem").ptr) {
            json_array_append(rows, json_array_get(credentials, i));
        }
    }
    print_rows("NOT fetched from its x5u", rows, MEMBERS);
    json_decref(rows);
}

static void print_replay(const json_t *replay)
{
    const json_t *redis = json_object_get(replay, "redis");
    if (replay) {
        printf(
            "Replay detection: %lld PASSporTs, %lld uses beyond the limit, %lld forgotten early\n",
            (long long)json_number_member(replay, "passports"),
            (long long)json_number_member(replay, "excess"),
            (long long)json_number_member(replay, "forgotten"));
    }
    if (redis) {
        bool is_up = json_is_true(json_object_get(redis, "up"));
        printf(is_up ? "Redis is up: " : "Redis is NOT up, so this node counts alone: ");
        output_text(stdout, json_member(redis, is_up ? "server" : "problem"));
        putchar('\n');
    }
}

static void print_shipping(const json_t *shipping)
{
    if (shipping) {
        printf("Shipping to the warehouse is %lld s behind, as node ",
               (long long)json_number_member(shipping, "lag_seconds"));
        output_text(stdout, json_member(shipping, "node"));
        putchar('\n');
    }
}

static void print_status(const json_t *status)
{
    static const char *const TOKEN[] = {"name",     "up",         "sessions", "busy", "signatures",
                                        "failures", "recoveries", "problem",  NULL};
    static const char *const AUDIT[] = {"name",
                                        "audit_writable",
                                        "audit_records",
                                        "audit_unsealed_seconds",
                                        "audit_sealing",
                                        "audit_retention_held",
                                        NULL};
    static const char *const CREDENTIAL[] = {"name", "ready",   "queued", "expires",
                                             "x5u",  "problem", NULL};
    static const char *const UNLOADED[] = {"kind", "name", "ready", "problem", NULL};
    static const char *const TRUST[] = {"name", "age_seconds", "expires", "problem", NULL};
    static const char *const LISTENER[] = {"name",    "service",     "tls",
                                           "calls",   "failures",    "rejections",
                                           "dropped", "connections", NULL};
    const json_t *verifies = json_object_get(status, "verification_ready");
    printf("stirvault ");
    output_text(stdout, json_member(status, "version"));
    printf(" is %s. Verification is %s.\nStarted %s, configured %s%s.\n",
           json_is_true(json_object_get(status, "ready")) ? "ready" : "NOT ready",
           json_is_true(verifies)    ? "ready"
           : json_is_false(verifies) ? "NOT ready"
                                     : "not configured",
           time_of(status, "started_at").text, time_of(status, "configured_at").text,
           json_is_true(json_object_get(status, "last_reload_ok")) ? ""
                                                                   : "; the last reload FAILED");
    print_rows("Tokens", json_object_get(status, "tokens"), TOKEN);
    print_rows("Audit log", json_object_get(status, "tokens"), AUDIT);
    print_rows("Credentials", json_object_get(status, "credentials"), CREDENTIAL);
    print_x5u_problems(json_object_get(status, "credentials"));
    json_t *unloaded = list_unloaded(status);
    print_rows("NOT loaded; what is ready serves in its last good form", unloaded, UNLOADED);
    json_decref(unloaded);
    print_rows("Trust", json_object_get(status, "trust"), TRUST);
    print_rows("Redirect listeners", json_object_get(status, "redirect"), LISTENER);
    putchar('\n');
    output_members("Requests", json_object_get(status, "requests"));
    output_members("Verifications", json_object_get(status, "verifications"));
    if (json_object_size(json_object_get(status, "causes")) > 0) {
        output_members("Causes of failure", json_object_get(status, "causes"));
    }
    output_members("Certificate cache", json_object_get(status, "cache"));
    if (json_object_get(status, "do_not_originate")) {
        printf(
            "Do-not-originate entries: %lld\n",
            (long long)json_number_member(json_object_get(status, "do_not_originate"), "entries"));
    }
    print_replay(json_object_get(status, "replay"));
    print_shipping(json_object_get(status, "shipping"));
    print_other_counts(status);
}

static enum exit_status run(const struct arguments *arguments)
{
    struct error error;
    json_t *status = server_status(command_config_path(arguments), &error);
    if (!status) {
        return command_fail(EXIT_FAILED, &error);
    }
    json_t *unloaded = list_unloaded(status);
    bool ready = json_is_true(json_object_get(status, "ready")) && json_array_size(unloaded) == 0;
    json_decref(unloaded);
    const json_t *tokens = json_object_get(status, "tokens");
    for (size_t i = 0; i < json_array_size(tokens); i++) {
        ready &= !json_is_false(json_object_get(json_array_get(tokens, i), "audit_sealing"));
    }
    output_report(command_option(arguments, "json"), status, print_status);
    return ready ? EXIT_OK : EXIT_FAILED;
}

const struct command COMMAND_STATUS = {
    .name = "status",
    .summary = "Show the state of the running server",
    .details =
        "It asks the server on this host that was started with the same file, as root or as\n"
        "the user who started it. It exits 1 unless that server is ready, with every\n"
        "credential and client loaded, and is sealing its audit log.",
    .options = {OPTION_CONFIG, OPTION_JSON},
    .run = run,
};
