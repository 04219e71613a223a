#include "pem.h"

#include <limits.h>
#include <openssl/pem.h>
#include <string.h>

#define DASHES "-----"

static struct view from_marker(struct view bytes, const char *marker)
{
    const char *found = bytes.len > 0 ? memmem(bytes.ptr, bytes.len, marker, strlen(marker)) : NULL;
    return found ? view_skip(bytes, (size_t)(found - bytes.ptr)) : (struct view){0};
}

bool pem_is_der(struct view bytes)
{
    return bytes.len > 2 && bytes.ptr[0] == 0x30 && ((uint8_t)bytes.ptr[1] & 0xF8) == 0x80;
}

bool pem_has_block(struct view bytes)
{
    return from_marker(bytes, DASHES "BEGIN ").ptr != NULL;
}

/* OpenSSL finds a block only at the start of a line, and wants none of its lines indented or empty.
 * Files that were joined without a final line end, or pasted from a mail, break that. So the block
 * is cut out and its lines are trimmed first. */
static void cut_block(struct view *rest, struct buffer *tidy)
{
    struct view block = from_marker(*rest, DASHES "BEGIN ");
    struct view closing = from_marker(block, DASHES "END ");
    *rest = view_skip(from_marker(view_skip(closing, strlen(DASHES)), DASHES), strlen(DASHES));
    block.len -= rest->len;
    char line_end = view_contains(block, '\n') ? '\n' : '\r';
    while (block.ptr) {
        struct view line = view_trim(view_split(&block, line_end));
        buffer_add(tidy, line);
        buffer_add_text(tidy, line.len > 0 ? "\n" : "");
    }
}

bool pem_take_block(struct view *rest, const char *label, struct buffer *der, struct error *error)
{
    struct buffer tidy = {0};
    cut_block(rest, &tidy);
    BIO *in = tidy.data && tidy.len < INT_MAX ? BIO_new_mem_buf(tidy.data, (int)tidy.len) : NULL;
    char *found = NULL;
    char *headers = NULL;
    unsigned char *data = NULL;
    long len = 0;
    bool ok = (in && PEM_read_bio(in, &found, &headers, &data, &len) == 1) ||
              FAIL(error, "a PEM block is damaged");
    ok = ok && (strcmp(found, label) == 0 ||
                FAIL(error, "a PEM block is labelled '%.40s', not '%s'", found, label));
    if (ok) {
        buffer_add(der, (struct view){(const char *)data, (size_t)len});
    }
    OPENSSL_free(found);
    OPENSSL_free(headers);
    OPENSSL_clear_free(data, (size_t)len);
    BIO_free(in);
    buffer_free(&tidy);
    return ok && (!der->failed || FAIL(error, "out of memory"));
}
