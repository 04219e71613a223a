/* The part of `check` that is about the audit log. */
#include "check.h"
#include "server_status.h"

#include "stirvault/audit_state.h"

#include <unistd.h>

static void check_sealing(struct findings *findings, const struct config *config)
{
    struct error ignored; /* no server need be running */
    json_t *status = server_status(config->path, &ignored);
    const json_t *tokens = json_object_get(status, "tokens");
    for (size_t i = 0; i < json_array_size(tokens); i++) {
        const json_t *token = json_array_get(tokens, i);
        if (json_is_false(json_object_get(token, "audit_sealing"))) {
            findings_add(findings, FINDING_ERROR,
                         "the running server keeps failing to seal with token '%.*s', and records "
                         "have waited for %lld s; see audit-not-sealed in its log",
                         VIEW_ARG(json_member(token, "name")),
                         (long long)json_number_member(token, "audit_unsealed_seconds"));
        }
    }
    json_decref(status);
}

void check_audit(struct findings *findings, const struct config *config)
{
    if (config->credentials_count == 0) {
        return;
    }
    findings_about(findings, "audit", NULL);
    struct error error;
    if (!audit_record(&config->audit, AUDIT_KIND_COMMAND, "check",
                      json_pack("{si}", "uid", (int)getuid()), &error)) {
        findings_add(findings, FINDING_ERROR, "%s; nothing can be signed", error.text);
    } else if (config->audit.record_signatures) {
        findings_add(findings, FINDING_OK, "signatures are recorded in %s", config->audit.dir);
    } else {
        findings_add(findings, FINDING_WARNING,
                     "record-signatures is false, so signatures leave no record");
    }
    check_sealing(findings, config);
    if (config->audit.retention_days > 0 && audit_clock_is_held(&config->audit, &error)) {
        findings_add(findings, FINDING_WARNING,
                     "nothing is pruned, since %s; once the clock is right, run 'stirvault audit "
                     "confirm-clock'",
                     error.text);
    }
}
