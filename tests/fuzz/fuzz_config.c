/* The configuration reader. The text goes into a pack, so that no path in it is ever opened.
 * Brief runs: 8000 */
#include "support.h"

#include "stirvault/config.h"
#include "stirvault/file.h"

#include <sys/mman.h>

#define PATH "/fuzz/stirvault.yaml"

static void write_field(int fd, struct view field)
{
    CHECK(file_write_all(fd, (struct view){(const char *)&field.len, sizeof field.len}));
    CHECK(file_write_all(fd, field));
}

static int pack(struct view text)
{
    static const char *const FILES[] = {"/fuzz/root.pem", "/fuzz/pa-root.pem", "/fuzz/chain.pem"};
    int fd = memfd_create("pack", MFD_CLOEXEC);
    write_field(fd, view_of(PATH));
    write_field(fd, view_of(PATH));
    write_field(fd, text);
    for (size_t i = 0; i < ARRAY_LEN(FILES); i++) {
        struct buffer contents = fixture(FILES[i] + sizeof "/fuzz");
        write_field(fd, view_of(FILES[i]));
        write_field(fd, buffer_view(&contents));
        buffer_free(&contents);
    }
    return fd;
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
        CHECK(credential->tokens_count > 0 && (credential->store_dir || credential->keys->leaf));
    }
    const struct config_trust *trust = &config->trust;
    CHECK(trust->present == (trust->roots || trust->ca_list.location));
    CHECK(trust->pa_roots || (!trust->ca_list.location && trust->crls_count == 0));
}

void fuzz(struct view input)
{
    struct error error;
    int fd = pack(input);
    struct config *config = config_unpack(fd, &error);
    if (config) {
        check_snapshot(config);
    } else {
        CHECK(view_starts_with(view_of(error.text), PATH ":"));
    }
    config_release(config);
    file_close(&fd);
}
