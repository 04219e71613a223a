#include "connection.h"

#include "stirvault/token.h"

bool connection_open(struct connection *connection, const struct config_token *token,
                     const char *state_dir, struct error *error)
{
    *connection = (struct connection){
        .module.config = token,
        .login.state_dir = state_dir,
        .session.caller = &connection->module.caller,
    };
    return token_set_environment(token, error) &&
           login_connect(&connection->login, &connection->module, &connection->session.handle,
                         error) == OUTCOME_OK;
}

void connection_close(struct connection *connection)
{
    module_finalise(&connection->module);
    login_free(&connection->login);
}

static json_t *check_key(struct session session, const struct config_key *wanted)
{
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    bool unprotected = false;
    struct error error;
    bool ok = key_acquire(session, wanted, &key, &unprotected, &error) == OUTCOME_OK;
    return json_pack("{sssosb}", "credential", wanted->name, "problem",
                     ok ? json_null() : json_text(view_of(error.text)), "unprotected", unprotected);
}

json_t *token_check(const struct config *config, const struct config_token *token,
                    struct error *error)
{
    struct connection connection;
    json_t *results =
        connection_open(&connection, token, config->state_dir, error) ? json_array() : NULL;
    for (size_t i = 0; results && i < config->keys_count; i++) {
        if (config_key_uses(&config->keys[i], token)) {
            json_array_append_new(results, check_key(connection.session, &config->keys[i]));
        }
    }
    if (results && token->audit_key) {
        json_array_append_new(results, check_key(connection.session, token->audit_key));
    }
    connection_close(&connection);
    return results;
}
