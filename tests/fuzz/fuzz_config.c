/* The configuration reader. The text goes into a pack, so that no path in it is ever opened.
 * Brief runs: 8000 */
#include "support.h"

#include "stirvault/file.h"
#include "stirvault/parcel.h"
#include "stirvault/roster.h"

#define PATH "/fuzz/stirvault.yaml"

static int pack(struct view text)
{
    static const char *FILES[] = {"/fuzz/root.pem", "/fuzz/pa-root.pem", "/fuzz/chain.pem"};
    struct buffer bytes = {0};
    struct codec codec = {.out = &bytes};
    const char *path = PATH;
    codec_text(&codec, &path);
    codec_text(&codec, &path);
    text.ptr = text.ptr ? text.ptr : "";
    codec_view(&codec, &text);
    for (size_t i = 0; i < ARRAY_LEN(FILES); i++) {
        struct buffer contents = fixture(FILES[i] + sizeof "/fuzz");
        struct view view = buffer_view(&contents);
        codec_text(&codec, &FILES[i]);
        codec_view(&codec, &view);
        buffer_free(&contents);
    }
    struct error error;
    int fd = parcel_make("pack", &bytes, &error);
    CHECK(fd >= 0);
    return fd;
}

/* What the file alone says must survive the way to a front. */
static void check_outline(const struct config *config)
{
    struct error error;
    struct roster *roster = roster_load(config, ROSTER_OUTLINE, NULL, view_of(""));
    int fd = roster ? roster_pack(roster, NULL, &error) : -1;
    struct roster *copy = roster_unpack(fd, NULL, roster ? &roster->do_not_originate : NULL);
    CHECK(copy && copy->credentials_count == config->credentials_count &&
          copy->clients_count == config->clients_count && copy->is_open == !config->clients);
    for (size_t i = 0; i < config->clients_count; i++) {
        const struct client *client = roster_find_client(copy, view_of(config->clients[i].name));
        CHECK(client && client->limits.known == !config->clients[i].limits.numbers_file);
        CHECK(!client->limits.policy.max_attest ||
              roster_find_credential(copy, view_of(client->credential)));
    }
    roster_release(copy);
    roster_release(roster);
    file_close(&fd);
}

static void check_snapshot(const struct config *config)
{
    CHECK(config->api.deadline_ms > 0 && config->api.freshness > 0 && config->fetch.timeout_ms > 0);
    for (size_t i = 0; i < config->tokens_count; i++) {
        const struct config_token *token = &config->tokens[i];
        CHECK(config_find_token(config, view_of(token->name)) == token);
        CHECK(token->module[0] == '/' && !(token->pin_file && token->pin_credential));
        CHECK(token->sessions >= 1 && token->sessions <= CONFIG_SESSIONS_MAX);
    }
    for (size_t i = 0; i < config->credentials_count; i++) {
        const struct config_credential *credential = &config->credentials[i];
        CHECK(config_find_credential(config, view_of(credential->name)) == credential);
        CHECK(credential->tokens_count > 0 &&
              (credential->store_dir || credential->certificate_file));
    }
    const struct config_trust *trust = &config->trust;
    CHECK(trust->present == (trust->roots || trust->ca_list.location || trust->domain_roots));
    CHECK(trust->pa_roots || (!trust->ca_list.location && trust->crls_count == 0));
}

void fuzz(struct view input)
{
    struct error error;
    int fd = pack(input);
    struct config *config =
        config_unpack(fd, (struct config_needs){CONFIG_ALL, CONFIG_ALL}, &error);
    if (config) {
        check_snapshot(config);
        check_outline(config);
    } else {
        CHECK(view_starts_with(view_of(error.text), PATH ":"));
    }
    config_release(config);
    file_close(&fd);
}
