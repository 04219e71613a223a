/* The do-not-originate list. */
#include "check.h"

#include <inttypes.h>

bool check_dno(struct findings *findings, const struct config *config, const struct dno *dno)
{
    if (!dno->is_configured) {
        return true;
    }
    findings_about(findings, DO_NOT_ORIGINATE, NULL);
    if (dno->problem.text[0]) {
        findings_add(findings, FINDING_ERROR, "%s", dno->problem.text);
        return false;
    }
    uint64_t entries = dno_tally(dno).entries;
    findings_add(findings, entries > 0 ? FINDING_OK : FINDING_WARNING, "%" PRIu64 " %s loaded",
                 entries, entries == 1 ? "entry" : "entries");
    struct error how;
    if (dno_lacks_plan(dno, config, &how)) {
        findings_add(findings, FINDING_WARNING, "%s", how.text);
    }
    return true;
}
