/* Rich call data as the content of a PASSporT, and what answers and records say of it. */
#include "rich.h"

/* The digests of a jCard's parts go with the jCard, and an inline image is cut. */
static bool shorten(json_t *object)
{
    const json_t *rcd = json_object_get(object, "rcd");
    const json_t *rcdi = json_object_get(object, "rcdi");
    if (!rcd) {
        return true;
    }
    struct view icon = json_member(rcd, "icn");
    icon.len = icon.len < RICH_URL_MAX ? icon.len : RICH_URL_MAX;
    json_t *brief = json_pack("{sO* sO* so* sO* so*}", "nam", json_object_get(rcd, "nam"), "apn",
                              json_object_get(rcd, "apn"), "icn", icon.ptr ? json_text(icon) : NULL,
                              "jcl", json_object_get(rcd, "jcl"), "jcd",
                              json_object_get(rcd, "jcd") ? json_true() : NULL);
    json_t *digests = json_pack("{sO* sO*}", "/icn", json_object_get(rcdi, "/icn"), "/jcl",
                                json_object_get(rcdi, "/jcl"));
    json_object_del(object, "rcdi");
    digests = json_keep_if(json_object_size(digests) > 0, digests);
    return json_object_update_new(object, json_pack("{so so*}", "rcd", brief, "rcdi", digests)) ==
           0;
}

static bool describe(const struct claims *claims, enum audience audience, json_t *object)
{
    if (audience == FOR_RECORD_OF_FAILURE) {
        return true;
    }
    const json_t *own = claims->own;
    json_t *members = json_pack("{sO* sO* sO* sO* sO*}", "rcd", json_object_get(own, "rcd"), "rcdi",
                                json_object_get(own, "rcdi"), "crn", json_object_get(own, "crn"),
                                "iss", json_object_get(own, "iss"), "dropped", claims->dropped);
    return json_object_update_new(object, members) == 0 &&
           (audience == FOR_RESULT || shorten(object));
}

const struct passport_content RICH_CONTENT = {rich_sift, describe, rich_display, rich_check_links,
                                              rich_check_pins};
