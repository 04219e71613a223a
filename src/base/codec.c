#include "stirvault/codec.h"

#include <string.h>

#define ALIGNMENT 8
#define ABSENT SIZE_MAX

/* Every field is followed by one to eight zeros. */
static struct view pass_field(struct codec *codec, struct view field)
{
    static const char ZEROS[ALIGNMENT] = {0};
    struct view padding = {ZEROS, ALIGNMENT - field.len % ALIGNMENT};
    if (codec->out) {
        buffer_add(codec->out, field);
        buffer_add(codec->out, padding);
        return field;
    }
    codec->failed |= field.len > codec->in.len || padding.len > codec->in.len - field.len ||
                     codec->in.ptr[field.len] != '\0';
    if (codec->failed) {
        return (struct view){0};
    }
    field.ptr = codec->in.ptr;
    codec->in = view_skip(codec->in, field.len + padding.len);
    return field;
}

void codec_bytes(struct codec *codec, void *value, size_t size)
{
    struct view field = pass_field(codec, (struct view){value, size});
    if (codec->out || size == 0) {
        return;
    }
    if (codec->failed) {
        memset(value, 0, size);
    } else {
        memcpy(value, field.ptr, size);
    }
}

void codec_view(struct codec *codec, struct view *view)
{
    size_t len = codec->out && view->ptr ? view->len : ABSENT;
    CODEC_VALUE(codec, len);
    struct view field = {0};
    if (len != ABSENT) {
        field = pass_field(codec, (struct view){codec->out ? view->ptr : NULL, len});
    }
    if (!codec->out) {
        *view = field;
    }
}

void codec_text(struct codec *codec, const char **text)
{
    struct view view = view_of(codec->out ? *text : NULL);
    codec_view(codec, &view);
    if (!codec->out) {
        *text = view.ptr;
    }
}

void *codec_array(struct codec *codec, void *items, size_t *count, size_t size)
{
    CODEC_VALUE(codec, *count);
    if (codec->out) {
        return items;
    }
    items = *count <= codec->in.len / ALIGNMENT ? arena_allocate(codec->arena, *count, size) : NULL;
    codec->failed |= !items;
    *count = items ? *count : 0;
    return items;
}

void codec_texts(struct codec *codec, const char ***texts, size_t *count)
{
    *texts = codec_array(codec, (void *)*texts, count, sizeof **texts);
    for (size_t i = 0; i < *count; i++) {
        codec_text(codec, &(*texts)[i]);
    }
}

bool codec_is_whole(const struct codec *codec)
{
    return !codec->failed && (codec->out ? !codec->out->failed : codec->in.len == 0);
}
