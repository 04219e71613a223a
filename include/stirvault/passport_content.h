/* What a type of PASSporT carries for the callee to see. Only a verifier needs these hooks, so they
 * have a table of their own, which the custodian does not link. No I/O. */
#pragma once

#include "stirvault/passport.h"
#include "stirvault/sip.h"

/* What a display may add to a message, so that an answer still fits a datagram. */
#define DISPLAY_BYTES_MAX 800

/* Starts zeroed; release it with display_free. */
struct display {
    struct buffer name;  /* a quoted-string, to be the caller's display name; or empty */
    struct buffer lines; /* whole header lines, each with its CRLF */
};

void display_free(struct display *display);
/* Adds `displayName` to an answer and the lines to its `headers`, each only if there is any. False
 * without memory. */
bool display_describe(const struct display *display, json_t *answer);

struct fetcher {
    /* Appends what an https URL serves. */
    bool (*get)(const void *context, const char *url, struct buffer *body, struct error *error);
    const void *context;
};

struct passport_content {
    /* Follows the reading of received claims. It leaves in `own` only what is sound, and says in
     * `dropped` why the rest has gone. False if the PASSporT fails for it. */
    bool (*sift)(struct claims *claims, struct verdict *verdict);

    /* The others take claims that have been sifted. This adds members; false without memory. */
    bool (*describe)(const struct claims *claims, enum audience audience, json_t *object);
    /* Fills an empty display, for a request whose caller may be shown. */
    void (*display)(const struct claims *claims, const struct sip_request *request,
                    struct display *display);
    /* Downloads what the claims link to, and compares it with their digests. A new list of objects
     * with `pointer`, `url`, `status` and, unless that is "pass", `text`; null without memory. */
    json_t *(*check_links)(const struct claims *claims, const struct fetcher *fetcher);
    /* Whether a received payload, whose claims keep to a certificate's constraints, also has the
     * content that those claims stand for. */
    bool (*check_pins)(const json_t *constraints, const json_t *payload, struct error *error);
};

/* Null unless these received claims came with content, sound or not. */
const struct passport_content *claims_content(const struct claims *claims);
