#include "server.h"

#include "accounts.h"
#include "notify.h"
#include "trial.h"

#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

void server_stop(struct server *server, enum exit_status status)
{
    if (!server->stopping) {
        server->stopping = true;
        server->exit_status = status;
        notify_send("STOPPING=1");
        post_stop(&server->post);
    }
}

void server_refuse_start(struct server *server, enum exit_status status, const struct error *error)
{
    LOG(ERROR, "start-refused", log_text("detail", error->text));
    server_stop(server, status);
}

void server_require_memory(struct server *server, bool ok)
{
    if (!ok && !server->stopping) {
        LOG(ERROR, "out-of-memory",
            log_text("effect", "the server stops, as it cannot follow its files"));
        server_stop(server, EXIT_FAILED);
    }
}

/* The directory comes first, since the socket's name is made from where it really is. */
void server_open_control(struct server *server)
{
    struct error ignored;
    file_make_directory(server->first->state_dir, 0700, &ignored);
    server->callers.listener = control_listen(server->first->path, server->first->state_dir);
    if (server->callers.listener < 0) {
        LOG(WARNING, "control-unavailable", log_text("detail", strerror(errno)),
            log_text("effect", "'stirvault reload' and 'cert revoke' will not reach this server"));
    }
}

/* A server with only roots to trust needs no state, but a later reload may. */
static void open_trust_dir(struct post *post, const struct config *config, struct error *error)
{
    if (file_make_directory(config->trust_dir, 0700, error)) {
        post->trust_dir = open(config->trust_dir, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        error_set(error, "cannot open %s: %s", config->trust_dir, strerror(errno));
    }
}

bool server_prepare(struct server *server, const struct config *config, enum exit_status *status,
                    struct error *error)
{
    struct post *post = &server->post;
    *status = EXIT_USAGE;
    open_trust_dir(post, config, &post->trust_dir_problem);
    if (!post_check_trust_dir(post, config, error) ||
        !accounts_prepare(config, post->trust_dir, error)) {
        return false;
    }
    *status = EXIT_FAILED;
    return sockets_open(&post->sockets, config, error);
}

bool server_apply(struct server *server, bool retries)
{
    struct tenants *tenants = &server->tenants;
    bool adopted = false;
    server_require_memory(server, tenants_settle(tenants, &server->crew, &adopted));
    /* While the server drains, requests under way still need a custodian. */
    bool has_front = server->post.front.pid > 0;
    if (server->stopping && !has_front) {
        crew_retire_all(&server->crew);
    }
    if (tenants->serving) {
        crew_tend(&server->crew,
                  (struct ledger_plan){tenants->serving, tenants->wanted, .retries = retries},
                  has_front);
    }
    post_tend(&server->post, &server->crew, tenants->serving, server->stopping);
    return adopted;
}

bool server_is_in_step(const struct server *server)
{
    return !server->tenants.serving || (crew_has_complied(&server->crew) &&
                                        post_has_roster(&server->post, server->tenants.serving));
}

/* A token that lacks its audit key signs on, but no server is started on one. */
static enum prospect founding_prospect(const struct crew *crew, const struct credential *credential,
                                       struct error *why)
{
    if (credential_refusal(credential)) {
        error_set(why, "credential '%s': %s", credential->name, credential_refusal(credential));
        return PROSPECT_REFUSED;
    }
    enum prospect prospect = trial_best_prospect(crew, credential, why);
    bool any_sound = false;
    for (const struct custodian *each = list_first(&crew->custodians);
         each && prospect == PROSPECT_SIGNS; each = list_next(&each->child.node)) {
        const struct child *child = &each->child;
        if (credential_key_on(credential, child->token, NULL)) {
            any_sound |= child->state != STATE_REFUSED;
            error_set(why, "token '%s': %s", child->token, child->problem.text);
        }
    }
    return prospect == PROSPECT_SIGNS && !any_sound ? PROSPECT_REFUSED : prospect;
}

void server_judge_founding(struct server *server)
{
    const struct roster *roster = server->tenants.serving;
    if (!server->is_founding || !roster || server->stopping) {
        return;
    }
    struct error first = {""};
    bool all_refused = roster->credentials_count > 0;
    bool is_open = false;
    for (size_t i = roster->credentials_count; i-- > 0;) {
        enum prospect prospect = founding_prospect(&server->crew, roster->credentials[i], &first);
        all_refused &= prospect == PROSPECT_REFUSED;
        is_open |= prospect == PROSPECT_PENDING;
        if (prospect != PROSPECT_REFUSED && prospect != PROSPECT_PENDING) {
            server->is_founding = false;
            return;
        }
    }
    server->is_founding = is_open;
    if (all_refused) {
        server_refuse_start(server, EXIT_USAGE, &first);
    }
}
