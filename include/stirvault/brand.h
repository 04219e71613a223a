/* Brands: the rich call data (RFC 9795) that an operator has vetted, by calling number. They are
 * the only source of what we sign as `rcd`, `rcdi` and `crn`. Once indexed, they are immutable. */
#pragma once

#include "stirvault/digest.h"
#include "stirvault/number_table.h"
#include "stirvault/passport.h"

#define BRAND_ICON_MAX (1024 * 1024)

struct brand {
    const char *name;
    struct number_table *numbers;
    const char *nam;
    const char *icn; /* a URL; null, like the file, if it has no icon */
    const char *icn_file;
    const char **reasons;
    size_t reasons_count;

    /* Once it is loaded: */
    struct digest icon;
    const char *rcd; /* both as canonical JSON. Without `rcd` the brand is on no call. */
    const char *rcdi;
    const char *problem; /* with its file; may be null */
};

/* Starts zeroed, which is none. It owns nothing. */
struct brands {
    struct brand *each; /* by name */
    size_t each_count;
    struct brand_span *spans;
    size_t spans_count;
};

/* Sorts `each`, and makes the spans. Fails if two brands share a name or a number. */
bool brands_index(struct brands *brands, struct arena *arena, struct error *error);
/* Makes `rcd` and `rcdi`, with `icon` as the digest of the icon. False without memory. */
bool brand_compose(struct brand *brand, struct arena *arena);
/* Leaves what `newer` has too: the same `nam` and icon, its numbers and its reasons. False without
 * memory. */
bool brands_narrow(struct brands *brands, const struct brands *newer, struct arena *arena);

/* A brand's form in another configuration: the one of its name, or else, since it may only have
 * been renamed, the one with its lowest number. Null if there is none, as are the two below. */
const struct brand *brands_find_same(const struct brands *brands, const struct brand *brand);
const char *brands_problem(const struct brands *brands); /* the first */
const char *brand_find_reason(const struct brand *brand, struct view reason);

/* Gives the claims their caller's brand if they are to carry it: in SHAKEN at A, and in an rcd
 * PASSporT. Fails if that type, or a reason that is not absent, cannot be had. */
bool brands_apply(const struct brands *brands, struct view reason, struct claims *claims,
                  struct error *error);

void brands_code(struct codec *codec, struct brands *brands);
