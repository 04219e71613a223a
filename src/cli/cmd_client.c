#include "command.h"
#include "output.h"

#include "stirvault/encoding.h"

#include <openssl/rand.h>

#define SECRET_BYTES 32

static enum exit_status run(const struct arguments *arguments)
{
    unsigned char random[SECRET_BYTES];
    struct buffer secret = {.failed = RAND_bytes(random, sizeof random) != 1};
    base64url_encode(&secret, (struct view){(const char *)random, sizeof random});
    struct digest digest;
    if (secret.failed || !digest_compute(buffer_view(&secret), &digest)) {
        buffer_free(&secret);
        return command_fail(EXIT_FAILED, &(struct error){"the random generator failed"});
    }
    char hash[2 * sizeof digest + 1];
    hex_write(hash, digest_view(&digest));
    if (command_option(arguments, "json")) {
        output_json(json_pack("{ssss}", "secret", secret.data, "bearer_sha256", hash));
    } else {
        printf("The client sends this header. It is kept nowhere else:\n\n  Authorization: Bearer "
               "%s\n\n"
               "Its entry under `clients` gets this line:\n\n  bearer-sha256: \"%s\"\n",
               secret.data, hash);
    }
    buffer_free(&secret);
    return EXIT_OK;
}

const struct command COMMAND_CLIENT_SECRET = {
    .name = "client secret",
    .summary = "Make a bearer secret, and its hash for the configuration",
    .options = {OPTION_JSON},
    .run = run,
};
