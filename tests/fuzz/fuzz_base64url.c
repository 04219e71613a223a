/* Base64url: all bytes survive a round trip, and have one spelling but for padding.
 * Brief runs: 40000 */
#include "support.h"

#include "stirvault/encoding.h"

static void check_as_bytes(struct view input)
{
    struct buffer text = {0};
    struct buffer bytes = {0};
    base64url_encode(&text, input);
    CHECK(text.len == (input.len * 4 + 2) / 3);
    CHECK(base64url_decode(&bytes, buffer_view(&text)) && view_equal(buffer_view(&bytes), input));
    buffer_free(&text);
    buffer_free(&bytes);
}

static void check_as_text(struct view input)
{
    struct buffer text = {0};
    struct buffer bytes = {0};
    if (base64url_decode(&bytes, input)) {
        base64url_encode(&text, buffer_view(&bytes));
        while (text.len < input.len && text.len % 4 != 0) {
            buffer_add_text(&text, "=");
        }
        CHECK(view_equal(buffer_view(&text), input));
        CHECK(!view_contains(input, '=') || input.len % 4 == 0);
    }
    buffer_free(&text);
    buffer_free(&bytes);
}

void fuzz(struct view input)
{
    check_as_bytes(input);
    check_as_text(input);
}
