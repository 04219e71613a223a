#include "connection.h"

#include "stirvault/token.h"

#include <stddef.h>

static void (*on_progress)(void);

void token_watch_progress(void (*progress)(void))
{
    on_progress = progress;
}

static void note_call(struct caller *caller, int64_t took_ms)
{
    struct connection *connection =
        (void *)((char *)caller - offsetof(struct connection, module.caller));
    const struct config_token *token = connection->module.config;
    bool signs = view_starts_with(view_of(caller->call), "C_Sign");
    if (took_ms > (signs && token->timeout_ms < token->setup_timeout_ms
                       ? token->timeout_ms
                       : token->setup_timeout_ms) &&
        !connection->too_slow.text[0]) {
        error_set(&connection->too_slow,
                  "%s took %lld ms, which the server does not wait for; raise %s", caller->call,
                  (long long)took_ms,
                  signs && took_ms > token->timeout_ms ? "timeout-ms" : "setup-timeout-ms");
    }
    if (on_progress) {
        on_progress();
    }
}

static enum outcome connect_to_token(struct login *login, struct module *module,
                                     CK_SESSION_HANDLE *session, struct error *error)
{
    enum outcome outcome = module_initialise(module, error);
    outcome = outcome != OUTCOME_OK ? outcome : module_find_token(module, error);
    outcome = outcome != OUTCOME_OK ? outcome : module_open_session(module, session, error);
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    module->kept_session = *session;
    return login_session(login, module, *session, error);
}

bool connection_open(struct connection *connection, const struct config_token *token,
                     const char *state_dir, struct error *error)
{
    *connection = (struct connection){
        .module = {token, .caller.timed = note_call},
        .login.state_dir = state_dir,
        .session.caller = &connection->module.caller,
    };
    struct module *module = &connection->module;
    struct session *session = &connection->session;
    if (!token_set_environment(token, error) ||
        connect_to_token(&connection->login, module, &session->handle, error) != OUTCOME_OK) {
        return false;
    }
    /* A token that does not show even a fresh login cannot show its loss. */
    session->watched = login_is_lost(module, session->caller, session->handle) ? NULL : module;
    return true;
}

void connection_close(struct connection *connection)
{
    module_finalise(&connection->module);
    login_free(&connection->login);
}

static json_t *check_key(struct session session, const struct wanted_key *wanted)
{
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    bool unprotected = false;
    struct error error;
    bool ok = key_acquire(session, wanted, &key, &unprotected, &error) == OUTCOME_OK;
    return json_pack("{sssosb}", "credential", wanted->owner, "problem",
                     ok ? json_null() : json_text(view_of(error.text)), "unprotected", unprotected);
}

json_t *token_check(const struct config_token *token, const char *state_dir,
                    const struct wanted_key *keys, size_t count, struct error *error)
{
    struct connection connection;
    json_t *results = connection_open(&connection, token, state_dir, error) ? json_array() : NULL;
    for (size_t i = 0; results && i < count; i++) {
        json_array_append_new(results, check_key(connection.session, &keys[i]));
    }
    if (results && connection.too_slow.text[0]) {
        *error = connection.too_slow;
        json_decref(results);
        results = NULL;
    }
    connection_close(&connection);
    return results;
}
