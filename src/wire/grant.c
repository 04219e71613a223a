#include "stirvault/grant.h"

static void token_code(struct codec *codec, struct config_token *token)
{
    codec_text(codec, &token->name);
    codec_text(codec, &token->module);
    codec_text(codec, &token->init_string);
    token->environment = codec_array(codec, token->environment, &token->environment_count,
                                     sizeof *token->environment);
    for (size_t i = 0; i < token->environment_count; i++) {
        codec_text(codec, &token->environment[i].name);
        codec_text(codec, &token->environment[i].value);
    }
    codec_text(codec, &token->uri.text);
    codec_text(codec, &token->pin_file);
    codec_text(codec, &token->pin_credential);
    CODEC_VALUE(codec, token->sessions);
    CODEC_VALUE(codec, token->processes);
    CODEC_VALUE(codec, token->timeout_ms);
    CODEC_VALUE(codec, token->setup_timeout_ms);
    CODEC_VALUE(codec, token->probe_interval_ms);
    CODEC_VALUE(codec, token->check_signatures);
    codec_text(codec, &token->audit_key.text);
    codec_text(codec, &token->problem);
}

void charter_code(struct codec *codec, struct charter *charter)
{
    token_code(codec, &charter->token);
    CODEC_VALUE(codec, charter->audit_key);
    codec_text(codec, &charter->audit.dir);
    codec_text(codec, &charter->audit.locks_dir);
    CODEC_VALUE(codec, charter->audit.record_signatures);
    CODEC_VALUE(codec, charter->audit.sync_ms);
    CODEC_VALUE(codec, charter->audit.seal_seconds);
    CODEC_VALUE(codec, charter->audit.rotate_kb);
    CODEC_VALUE(codec, charter->audit.retention_days);
    CODEC_VALUE(codec, charter->audit.compress);
    codec_text(codec, &charter->audit.warehouse.url);
    codec_text(codec, &charter->audit.warehouse.database);
    codec_text(codec, &charter->audit.warehouse.node);
    codec_text(codec, &charter->state_dir);
    codec_text(codec, &charter->user);
}

void grant_key_code(struct codec *codec, struct grant_key *key)
{
    CODEC_VALUE(codec, key->id);
    codec_text(codec, &key->name);
    CODEC_VALUE(codec, key->half);
    for (size_t i = 0; i < ARRAY_LEN(key->headers); i++) {
        codec_view(codec, &key->headers[i]);
    }
    CODEC_VALUE(codec, key->validity);
    authority_code(codec, &key->authority);
    CODEC_VALUE(codec, key->may_have_namesakes);
}

void grant_code(struct codec *codec, struct grant *grant)
{
    grant_key_code(codec, &grant->key);
    codec_text(codec, &grant->credential);
    policy_code(codec, &grant->ceiling);
    brands_code(codec, &grant->brands);
    CODEC_VALUE(codec, grant->freshness);
    CODEC_VALUE(codec, grant->allow_extractable);
}

void grant_order_code(struct codec *codec, struct grant_order *order)
{
    CODEC_VALUE(codec, order->id);
    codec_view(codec, &order->grant);
}
