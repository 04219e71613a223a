#include "sources.h"

#include "stirvault/file.h"
#include "stirvault/parcel.h"

#include <string.h>

struct config_source {
    struct config_source *next;
    const char *path;
    struct view contents;
    bool is_feed;
    uint64_t stamp;
};

bool sources_add(struct config *config, const char *path, struct view contents)
{
    struct config_source *source = arena_allocate(&config->arena, 1, sizeof *source);
    if (!source || !path || !contents.ptr) {
        return false;
    }
    *source = (struct config_source){.next = config->sources, .path = path, .contents = contents};
    config->sources = source;
    return true;
}

static bool read_from_disk(struct config *config, struct source_file file, struct error *error)
{
    uint64_t stamp = file_stamp(file.path);
    struct buffer bytes = {0};
    if (!(file.no_pipe ? file_read_regular : file_read)(file.path, file.limit, &bytes, error)) {
        buffer_free(&bytes);
        if (!file.may_lack) {
            return false;
        }
    }
    struct view contents = arena_take(&config->arena, &bytes);
    if (!sources_add(config, arena_text(&config->arena, view_of(file.path)), contents)) {
        return FAIL(error, "out of memory");
    }
    config->sources->stamp = stamp;
    return true;
}

bool sources_read(struct config *config, struct source_file file, bool unpacking,
                  struct view *contents, struct error *error)
{
    struct config_source *source = config->sources;
    while (source && strcmp(source->path, file.path) != 0) {
        source = source->next;
    }
    if (!source && unpacking) {
        return FAIL(error, "%s is not in the snapshot", file.path);
    }
    if (!source && !read_from_disk(config, file, error)) {
        return false;
    }
    source = source ? source : config->sources;
    source->is_feed |= file.is_feed;
    *contents = source->contents;
    return true;
}

uint64_t config_feeds_stamp(const struct config *config)
{
    uint64_t stamp = 0;
    for (const struct config_source *source = config->sources; source; source = source->next) {
        stamp = source->is_feed ? stamp * 31 + (file_stamp(source->path) ^ source->stamp) : stamp;
    }
    return stamp;
}

bool sources_inherit(struct config *config, const struct config *old)
{
    struct arena *arena = &config->arena;
    config->path = arena_text(arena, view_of(old->path));
    bool ok = config->path != NULL;
    for (const struct config_source *source = old->sources; ok && source; source = source->next) {
        ok = source->is_feed ||
             sources_add(config, arena_text(arena, view_of(source->path)),
                         (struct view){arena_text(arena, source->contents), source->contents.len});
    }
    return ok;
}

/* The configuration's path, and then the path and contents of each file. */
int config_pack(const struct config *config, struct error *error)
{
    struct buffer bytes = {0};
    struct codec codec = {.out = &bytes};
    codec_text(&codec, &(const char *){config->path});
    for (struct config_source *source = config->sources; source; source = source->next) {
        codec_text(&codec, &source->path);
        codec_view(&codec, &source->contents);
    }
    return parcel_make("stirvault-config", &bytes, error);
}

bool sources_unpack(struct config *config, int fd, struct error *error)
{
    struct codec codec = parcel_open(fd, &config->arena);
    codec_text(&codec, &config->path);
    bool ok = config->path != NULL;
    while (ok && codec.in.len > 0) {
        const char *path = NULL;
        struct view contents = {0};
        codec_text(&codec, &path);
        codec_view(&codec, &contents);
        ok = sources_add(config, path, contents);
    }
    return ok || FAIL(error, "cannot read the packed configuration");
}
