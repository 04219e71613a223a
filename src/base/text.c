#include "stirvault/text.h"

size_t text_control_at(struct view text, unsigned *code_point)
{
    const uint8_t *bytes = (const uint8_t *)text.ptr;
    if (text.len >= 1 && (bytes[0] < ' ' || bytes[0] == 0x7F)) {
        *code_point = bytes[0];
        return 1;
    }
    if (text.len >= 2 && bytes[0] == 0xC2 && (bytes[1] & 0xE0) == 0x80) {
        *code_point = bytes[1];
        return 2;
    }
    if (text.len < 3 || bytes[0] != 0xE2 || (bytes[1] & 0xC0) != 0x80 ||
        (bytes[2] & 0xC0) != 0x80) {
        return 0;
    }
    unsigned code = 0x2000U | (bytes[1] & 0x3FU) << 6 | (bytes[2] & 0x3FU);
    *code_point = code;
    return (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x206F) ? 3 : 0;
}

bool text_is_plain(struct view text)
{
    unsigned ignored = 0;
    while (text.len > 0 && text_control_at(text, &ignored) == 0) {
        text = view_skip(text, 1);
    }
    return text.len == 0;
}
