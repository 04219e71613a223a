/* Replay detection. Only the server talks to Redis, so its status tells whether that answers. */
#include "check.h"

#include <inttypes.h>

void check_replay(struct findings *findings, const struct config *config)
{
    const struct config_replay *replay = &config->replay;
    if (!replay->present) {
        return;
    }
    findings_about(findings, "replay", NULL);
    findings_add(findings, FINDING_OK, "uses of a PASSporT beyond %" PRId64 " %s, %s",
                 replay->max_uses, replay->mode == REPLAY_COUNT ? "are only counted" : "fail",
                 replay->redis_count > 0 ? "across nodes; `stirvault status` says if Redis answers"
                                         : "on this node alone");
    if (replay->mode == REPLAY_ENFORCE && replay->max_uses == 1) {
        findings_add(findings, FINDING_WARNING,
                     "with max-uses 1, a forwarded call or a second route counts as a replay");
    }
    if (replay->redis_count > 0 && !replay->key) {
        findings_add(findings, FINDING_WARNING,
                     "with no key-file or password-file, whoever can read Redis can test guesses "
                     "at who called whom");
    }
}
