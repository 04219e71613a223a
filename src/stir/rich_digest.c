/* The digests in `rcdi`, and the pointers that say what they are of: RFC 9795 section 6. */
#include "rich.h"

#include "stirvault/encoding.h"

#include <openssl/evp.h>

#define BASE64 "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+/="

/* Appends the digest's bytes. Null unless it is sound. */
static const EVP_MD *parse(struct view digest, struct buffer *bytes)
{
    struct view name = view_split(&digest, '-');
    const EVP_MD *algorithm = view_is(name, "sha256")   ? EVP_sha256()
                              : view_is(name, "sha384") ? EVP_sha384()
                              : view_is(name, "sha512") ? EVP_sha512()
                                                        : NULL;
    bool ok = algorithm && view_only(digest, BASE64) && base64_decode_either(bytes, digest) &&
              bytes->len == (size_t)EVP_MD_get_size(algorithm);
    return ok ? algorithm : NULL;
}

bool rich_digest_is_sound(struct view digest)
{
    struct buffer bytes = {0};
    bool is_sound = parse(digest, &bytes) != NULL;
    buffer_free(&bytes);
    return is_sound;
}

bool rich_digest_covers(struct view digest, struct view bytes)
{
    struct buffer expected = {0};
    const EVP_MD *algorithm = parse(digest, &expected);
    unsigned char found[EVP_MAX_MD_SIZE];
    unsigned len = 0;
    bool same = algorithm && EVP_Digest(bytes.ptr, bytes.len, found, &len, algorithm, NULL) == 1 &&
                view_equal(buffer_view(&expected), (struct view){(const char *)found, len});
    buffer_free(&expected);
    return same;
}

bool rich_digest_covers_json(struct view digest, const json_t *value)
{
    struct buffer text = {0};
    json_write(&text, value);
    bool same = !text.failed && rich_digest_covers(digest, buffer_view(&text));
    buffer_free(&text);
    return same;
}

static const json_t *find_element(const json_t *array, struct view token)
{
    int64_t index = 0;
    return view_to_int(token, &index) && (token.len == 1 || token.ptr[0] != '0') &&
                   (uint64_t)index < json_array_size(array)
               ? json_array_get(array, (size_t)index)
               : NULL;
}

static const json_t *find_member(const json_t *object, struct view token)
{
    struct buffer key = {0};
    bool ok = true;
    buffer_add(&key, view_split(&token, '~'));
    while (ok && token.ptr) {
        ok = view_starts_with(token, "0") || view_starts_with(token, "1");
        if (ok) {
            buffer_add_text(&key, token.ptr[0] == '0' ? "~" : "/");
            token = view_skip(token, 1);
            buffer_add(&key, view_split(&token, '~'));
        }
    }
    const json_t *member =
        ok && !key.failed ? json_object_getn(object, buffer_view(&key).ptr, key.len) : NULL;
    buffer_free(&key);
    return member;
}

const json_t *rich_resolve(const json_t *root, struct view pointer)
{
    const json_t *value = view_split(&pointer, '/').len == 0 ? root : NULL;
    while (value && pointer.ptr) {
        struct view token = view_split(&pointer, '/');
        value = json_is_array(value) ? find_element(value, token) : find_member(value, token);
    }
    return value;
}
