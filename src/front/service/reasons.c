#include "reasons.h"

#include "stirvault/log.h"
#include "stirvault/reason.h"

static bool is_ours(const struct reasons *reasons, struct view reason)
{
    for (size_t i = 0; i < reasons->identities_count; i++) {
        if (reason_names(reason, reasons->identities[i])) {
            return true;
        }
    }
    return false;
}

static void report(const struct request *request, struct view reason)
{
    const struct observer *observer = &request->service->observer;
    observer->rejected_downstream(observer->context, reason_code(reason));
    LOG(WARNING, "signature-rejected-downstream", log_text("request_id", request->id),
        log_text("client", request_client_name(request)), log_number("code", reason_code(reason)));
}

bool reasons_claim(struct reasons *reasons, const struct request *request, struct view reason)
{
    bool ours = is_ours(reasons, reason);
    /* One for each PASSporT is all that an honest verifier sends. */
    if (ours && ++reasons->claimed <= CALL_IDENTITIES_MAX) {
        report(request, reason);
    }
    return ours;
}
