/* Values in SQL and in RowBinary, where integers are little-endian and lengths are LEB128. */
#include "client.h"

#include "stirvault/encoding.h"

void sql_add_text(struct buffer *sql, struct view text)
{
    buffer_add_text(sql, "unhex('");
    hex_encode(sql, text);
    buffer_add_text(sql, "')");
}

void row_add_integer(struct buffer *row, uint64_t value, size_t size)
{
    char *at = buffer_extend(row, size);
    for (size_t i = 0; at && i < size; i++, value >>= 8) {
        at[i] = (char)(value & 0xFF);
    }
}

void row_add_count(struct buffer *row, size_t count)
{
    for (; count >= 0x80; count >>= 7) {
        row_add_integer(row, (count & 0x7F) | 0x80, 1);
    }
    row_add_integer(row, count, 1);
}

void row_add_text(struct buffer *row, struct view text)
{
    row_add_count(row, text.len);
    buffer_add(row, text);
}

bool row_take_integer(struct view *rows, size_t size, uint64_t *value)
{
    if (rows->len < size) {
        return false;
    }
    *value = 0;
    for (size_t i = size; i > 0; i--) {
        *value = *value << 8 | (uint8_t)rows->ptr[i - 1];
    }
    *rows = view_skip(*rows, size);
    return true;
}

bool row_take_count(struct view *rows, uint64_t *count)
{
    uint64_t byte = 0x80;
    *count = 0;
    for (unsigned shift = 0; byte & 0x80; shift += 7) {
        if (shift > 56 || !row_take_integer(rows, 1, &byte)) {
            return false;
        }
        *count |= (byte & 0x7F) << shift;
    }
    return true;
}

bool row_take_text(struct view *rows, struct view *text)
{
    uint64_t len = 0;
    if (!row_take_count(rows, &len) || len > rows->len) {
        return false;
    }
    *text = (struct view){rows->ptr, (size_t)len};
    *rows = view_skip(*rows, text->len);
    return true;
}
