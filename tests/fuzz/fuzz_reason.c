/* The first line is an Identity value, and the rest a Reason header field. Splitting the field
 * always ends, and a reason that we write is one clean value that names its PASSporT.
 * Brief runs: 15000 */
#include "support.h"

#include "stirvault/reason.h"

#include <string.h>

static void check_shared_signature(struct view reason, struct view identity)
{
    bool found = false;
    /* A signature is not empty, and follows a dot. */
    for (size_t i = 0; i + 1 < identity.len; i++) {
        found |= identity.ptr[i] == '.' && memmem(reason.ptr, reason.len, identity.ptr + i, 2);
    }
    CHECK(found);
}

static void check_received(struct view field, struct view identity)
{
    const struct view whole = field;
    while (field.len > 0) {
        size_t before = field.len;
        struct view reason = reason_take(&field);
        CHECK(field.len < before && lies_within(reason, whole));
        int code = reason_code(reason);
        CHECK(code == 0 || (code >= 100 && code <= 699));
        if (reason_names(reason, identity)) {
            check_shared_signature(reason, identity);
        }
    }
}

static void check_written(struct view token, bool full_ppi)
{
    struct buffer line = {0};
    reason_write(&line, CAUSE_MALFORMED, token, full_ppi);
    struct view rest = buffer_view(&line);
    CHECK(view_is_printable(rest) && !view_contains(rest, '\\') && !view_contains(rest, ','));
    struct view reason = reason_take(&rest);
    CHECK(rest.len == 0 && reason_code(reason) == 438);
    /* The compact form vouches only for the signature's characters. */
    CHECK(!full_ppi || reason_names(reason, token) == (strstr(line.data, "ppi=") != NULL));
    buffer_free(&line);
}

void fuzz(struct view input)
{
    struct view identity = view_split(&input, '\n');
    check_received(input, identity);
    struct view token = view_split(&identity, ';');
    check_written(token, false);
    check_written(token, true);
}
