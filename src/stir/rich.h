/* Rich call data that we receive: RFC 9795, and RFC 9796 for its display. No error or reason from
 * here quotes the data. */
#pragma once

#include "stirvault/passport_content.h"

#define RICH_TEXT_MAX 512 /* bytes in a name or a reason */
#define RICH_URL_MAX 1024 /* but for a data: URI */
#define RICH_DIGESTS_MAX 32

/* rich_content.c */
extern const struct passport_content RICH_CONTENT;

/* rich_form.c */

enum rich_link {
    LINK_REFUSED,
    LINK_HTTPS,
    LINK_DATA,
    LINK_BODY_PART, /* cid: */
    LINK_ADDRESS,   /* such as tel: or geo:, with nothing behind it */
};

enum rich_link rich_link_of(struct view uri);
/* Whether `rcd`, `rcdi`, `crn` and `iss`, of which any may be missing, are well formed. */
bool rich_check_form(const json_t *claims, struct error *error);
bool rich_check_card(const json_t *card, struct error *error);
/* A new object with each URI in a well-formed `rcd`, by its pointer. `jcl` may hold the jCard
 * itself. Null without memory. */
json_t *rich_find_links(const json_t *rcd);

/* rich_digest.c */

bool rich_digest_is_sound(struct view digest);
/* These two are false for a digest that is not sound. The second hashes canonical JSON. */
bool rich_digest_covers(struct view digest, struct view bytes);
bool rich_digest_covers_json(struct view digest, const json_t *value);
/* RFC 6901. Borrowed; null if it leads nowhere. */
const json_t *rich_resolve(const json_t *root, struct view pointer);

/* The hooks of those names, in rich_sift.c, rich_display.c and rich_links.c. */
bool rich_sift(struct claims *claims, struct verdict *verdict);
bool rich_check_pins(const json_t *constraints, const json_t *payload, struct error *error);
void rich_display(const struct claims *claims, const struct sip_request *request,
                  struct display *display);
json_t *rich_check_links(const struct claims *claims, const struct fetcher *fetcher);
