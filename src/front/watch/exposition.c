#include "exposition.h"

#include <inttypes.h>

void exposition_family(struct buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP stirvault_%s %s\n# TYPE stirvault_%s %s\n", name, help, name, type);
}

void exposition_sample(struct buffer *out, const char *name, const char *label, const char *text,
                       int64_t value)
{
    buffer_printf(out, "stirvault_%s", name);
    if (label) {
        buffer_printf(out, "{%s=\"%s\"}", label, text);
    }
    buffer_printf(out, " %" PRId64 "\n", value);
}

struct metric {
    const char *name; /* a counter's ends in _total */
    const char *member;
    const char *help;
};

static const struct metric SERVER[] = {
    {"ready", "ready", "Whether /readyz answers 200."},
    {"verification_ready", "verification_ready", "Whether trust is loaded and usable."},
    {"start_timestamp_seconds", "started_at", "When the front started."},
    {"config_timestamp_seconds", "configured_at", "When the configuration in use was loaded."},
    {"config_reload_ok", "last_reload_ok", "Whether the last reload succeeded."},
    {"connections", "connections", "Open connections to the API."},
    {"log_lines_lost_total", "log_lines_lost", "Lines that the front could not log."},
    {"verification_records_lost_total", "records_lost", "Records that could not be written."},
    {0},
};

static const struct metric TOKENS[] = {
    {"token_up", "up", "Whether the token signs with every key."},
    {"token_sessions", "sessions", "Open sessions."},
    {"token_sessions_busy", "busy", "Sessions at work."},
    {"token_signatures_total", "signatures", "Signatures made."},
    {"token_failures_total", "failures", "Attempts that failed or timed out."},
    {"token_recoveries_total", "recoveries", "Faults that a custodian recovered from."},
    {"token_custodian_starts_total", "custodian_starts", "Custodians started, reloads included."},
    {"audit_writable", "audit_writable", "Whether the audit log can be written."},
    {"audit_records_total", "audit_records", "Records written to the audit log."},
    {"audit_unsealed_seconds", "audit_unsealed_seconds", "The age of the oldest unsealed record."},
    {"audit_sealing", "audit_sealing", "Whether seals are made when they are due."},
    {"audit_retention_held", "audit_retention_held",
     "Whether retention waits for the clock to be confirmed."},
    {0},
};

static const struct metric CREDENTIALS[] = {
    {"credential_ready", "ready", "Whether the credential can sign now."},
    {"credential_loaded", "loaded", "Whether it serves as its files say."},
    {"credential_x5u_failing", "x5u_failing", "Whether its x5u did not serve it when last asked."},
    {"signing_queue_length", "queued", "Requests that wait for a session."},
    {"certificate_expiry_timestamp_seconds", "expires_at", "When its first certificate expires."},
    {"certificate_start_timestamp_seconds", "valid_from", "When that certificate became valid."},
    {0},
};

static const struct metric CLIENTS[] = {
    {"client_loaded", "loaded", "Whether a client's numbers-file serves as it is on disk."},
    {0},
};

static const struct metric DNO[] = {
    {"do_not_originate_entries", "entries", "Numbers and ranges on the do-not-originate list."},
    {"do_not_originate_loaded", "loaded", "Whether that list serves as its files say."},
    {0},
};

static const struct metric SHIPPING[] = {
    {"audit_ship_lag_seconds", "lag_seconds",
     "Since the warehouse was last seen to hold every record."},
    {0},
};

static const struct metric TRUST[] = {
    {"trust_age_seconds", "age_seconds", "Since the oldest feed of a kind was last read well."},
    {"trust_expiry_timestamp_seconds", "expires_at", "When the first feed of a kind expires."},
    {"trust_update_ok", "update_ok", "Whether the last update of each feed of a kind succeeded."},
    {0},
};

static const struct metric CACHE[] = {
    {"cache_entries", "entries", "Certificate chains in the cache."},
    {"cache_bytes", "bytes", "Their estimated size."},
    {"cache_failing", "failing", "Proven chains in use whose last download failed."},
    {"cache_hits_total", "hits", "Look-ups that the cache answered."},
    {"cache_misses_total", "misses", "Look-ups that waited for a download."},
    {"cache_downloads_total", "downloads", "Downloads of chains, refreshes included."},
    {"cache_download_failures_total", "download_failures", "Downloads that gave no good chain."},
    {0},
};

static const struct metric LISTENERS[] = {
    {"redirect_calls_total", "calls", "INVITEs, less their retransmissions."},
    {"redirect_failures_total", "failures", "Calls sent on unsigned or unverified by a failure."},
    {"redirect_rejections_total", "rejections", "Calls rejected."},
    {"redirect_cancelled_total", "cancelled", "Calls cancelled before their answer."},
    {"redirect_retransmissions_total", "retransmissions", "INVITEs that came again."},
    {"redirect_dropped_total", "dropped", "Messages and connections that got no answer."},
    {"redirect_connections", "connections", "Open connections."},
    {0},
};

static const struct metric REPLAY[] = {
    {"replay_passports", "passports", "PASSporTs whose calls this node remembers."},
    {"replay_bytes", "bytes", "Their estimated size."},
    {"replay_forgotten_total", "forgotten", "Fresh PASSporTs forgotten for want of memory."},
    {"replay_excess_total", "excess", "Uses of a PASSporT beyond max-uses, in either mode."},
    {0},
};

static const struct metric REPLAY_USES[] = {
    {"replay_uses_total", "count", "Uses of a PASSporT, by the call's place among its calls."},
    {0},
};

static const struct metric REDIS[] = {
    {"replay_redis_up", "up", "Whether uses are counted in Redis."},
    {"replay_redis_outages_total", "outages", "Times that this node began to count alone."},
    {"replay_counted_alone_total", "counted_alone", "Uses that were ranked without Redis."},
    {0},
};

/* `rows` is a list of objects, each with a name for the label; or with no label, one object. */
static void write_group(struct buffer *out, const struct metric *metrics, const json_t *rows,
                        const char *label)
{
    for (const struct metric *metric = metrics; metric->name; metric++) {
        struct view name = view_of(metric->name);
        bool counts = view_is(view_skip(name, name.len > 6 ? name.len - 6 : 0), "_total");
        exposition_family(out, metric->name, counts ? "counter" : "gauge", metric->help);
        for (size_t i = 0; i < (label ? json_array_size(rows) : 1); i++) {
            const json_t *row = label ? json_array_get(rows, i) : rows;
            const json_t *value = json_object_get(row, metric->member);
            if (value && !json_is_null(value)) {
                exposition_sample(out, metric->name, label, json_member(row, "name").ptr,
                                  json_is_true(value) + json_integer_value(value));
            }
        }
    }
}

static void write_replay(struct buffer *out, const json_t *replay)
{
    write_group(out, REPLAY, replay, NULL);
    write_group(out, REPLAY_USES, json_object_get(replay, "uses"), "nth");
    if (json_object_get(replay, "redis")) {
        write_group(out, REDIS, json_object_get(replay, "redis"), NULL);
    }
}

void exposition_write_status(struct buffer *out, const json_t *status)
{
    exposition_family(out, "build_info", "gauge", "The version that is running.");
    exposition_sample(out, "build_info", "version", STIRVAULT_VERSION, 1);
    write_group(out, SERVER, status, NULL);
    write_group(out, TOKENS, json_object_get(status, "tokens"), "token");
    write_group(out, CREDENTIALS, json_object_get(status, "credentials"), "credential");
    write_group(out, CLIENTS, json_object_get(status, "clients"), "client");
    write_group(out, TRUST, json_object_get(status, "trust"), "kind");
    write_group(out, CACHE, json_object_get(status, "cache"), NULL);
    if (json_object_get(status, "do_not_originate")) {
        write_group(out, DNO, json_object_get(status, "do_not_originate"), NULL);
    }
    if (json_object_get(status, "shipping")) {
        write_group(out, SHIPPING, json_object_get(status, "shipping"), NULL);
    }
    if (json_object_get(status, "replay")) {
        write_replay(out, json_object_get(status, "replay"));
    }
    if (json_object_get(status, "redirect")) {
        write_group(out, LISTENERS, json_object_get(status, "redirect"), "listener");
    }
}
