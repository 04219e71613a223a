#include "sources.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

struct config_possession {
    struct config_possession *next;
    void *object;
    void (*release)(void *);
};

struct config_source {
    struct config_source *next;
    struct view path;
    struct view contents;
    enum config_live live;
    uint64_t stamp;
};

void *store_keep(struct config *config, void *object, void (*release)(void *))
{
    if (!object) {
        return NULL;
    }
    struct config_possession *possession = malloc(sizeof *possession);
    if (!possession) {
        release(object);
        return NULL;
    }
    *possession = (struct config_possession){config->possessions, object, release};
    config->possessions = possession;
    return object;
}

void *store_allocate(struct config *config, size_t count, size_t size)
{
    return store_keep(config, calloc(count > 0 ? count : 1, size), free);
}

const char *store_text(struct config *config, struct view text)
{
    return store_keep(config, view_dup(text), free);
}

void store_free(struct config *config)
{
    while (config->possessions) {
        struct config_possession *possession = config->possessions;
        config->possessions = possession->next;
        possession->release(possession->object);
        free(possession);
    }
}

bool store_add(struct config *config, struct view path, struct view contents)
{
    struct config_source *source = store_allocate(config, 1, sizeof *source);
    if (!source || !path.ptr || !contents.ptr) {
        return false;
    }
    *source = (struct config_source){.next = config->sources, .path = path, .contents = contents};
    config->sources = source;
    return true;
}

static bool read_from_disk(struct config *config, struct store_file file, struct error *error)
{
    const char *path = file.path;
    uint64_t stamp = file_stamp(path);
    struct buffer bytes = {0};
    if (stamp == 0 && errno == ENOENT && file.may_be_absent) {
        buffer_add_text(&bytes, "");
    } else if (!file_read(path, file.limit, &bytes, error)) {
        buffer_free(&bytes);
        return false;
    }
    struct view contents = {store_keep(config, bytes.data, free), bytes.len};
    if (!store_add(config, view_of(store_text(config, view_of(path))), contents)) {
        return FAIL(error, "out of memory");
    }
    config->sources->stamp = stamp;
    return true;
}

bool store_read(struct config *config, struct store_file file, bool unpacking,
                struct view *contents, struct error *error)
{
    struct config_source *source = config->sources;
    while (source && !view_is(source->path, file.path)) {
        source = source->next;
    }
    if (!source && unpacking) {
        return FAIL(error, "%s is not in the snapshot", file.path);
    }
    if (!source && !read_from_disk(config, file, error)) {
        return false;
    }
    source = source ? source : config->sources;
    source->live = file.live ? file.live : source->live;
    *contents = source->contents;
    return true;
}

uint64_t config_live_stamp(const struct config *config, enum config_live kind)
{
    uint64_t stamp = 0;
    for (const struct config_source *source = config->sources; source; source = source->next) {
        stamp = source->live == kind ? stamp * 31 + (file_stamp(source->path.ptr) ^ source->stamp)
                                     : stamp;
    }
    return stamp;
}

bool store_inherit(struct config *config, const struct config *old, enum config_live except)
{
    config->path = store_text(config, view_of(old->path));
    bool ok = config->path != NULL;
    for (const struct config_source *source = old->sources; ok && source; source = source->next) {
        if (source->live != except) {
            struct view contents = {store_text(config, source->contents), source->contents.len};
            ok = store_add(config, view_of(store_text(config, source->path)), contents);
            if (ok) {
                config->sources->stamp = source->stamp;
            }
        }
    }
    return ok;
}

/* A pack is a run of fields, each a size_t and that many bytes: the configuration's path, then
 * the path and contents of each file. It never leaves the machine. */
static bool write_field(int fd, struct view field)
{
    return file_write_all(fd, (struct view){(const char *)&field.len, sizeof field.len}) &&
           file_write_all(fd, field);
}

static struct view take_field(struct view *pack)
{
    size_t len = 0;
    if (pack->len < sizeof len) {
        return (struct view){0};
    }
    memcpy(&len, pack->ptr, sizeof len);
    *pack = view_skip(*pack, sizeof len);
    struct view field = len <= pack->len ? (struct view){pack->ptr, len} : (struct view){0};
    *pack = view_skip(*pack, len);
    return field;
}

int config_pack(const struct config *config, struct error *error)
{
    int fd = memfd_create("stirvault-config", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    bool ok = fd >= 0 && write_field(fd, view_of(config->path));
    for (const struct config_source *source = config->sources; source; source = source->next) {
        ok = ok && write_field(fd, source->path) && write_field(fd, source->contents);
    }
    if (!ok ||
        fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK | F_SEAL_SEAL) != 0) {
        error_set(error, "cannot pack the configuration: %s", strerror(errno));
        file_close(&fd);
    }
    return fd;
}

struct mapping {
    void *start;
    size_t len;
};

static void unmap(void *object)
{
    struct mapping *mapping = object;
    if (mapping->start != MAP_FAILED) {
        munmap(mapping->start, mapping->len);
    }
    free(mapping);
}

/* Mapped, so that a custodian pays nothing for a large CRL that it never looks at. */
static struct view read_pack(struct config *config, int fd)
{
    struct stat status;
    struct mapping *mapping = fstat(fd, &status) == 0 ? malloc(sizeof *mapping) : NULL;
    if (mapping) {
        mapping->len = (size_t)status.st_size;
        mapping->start = mmap(NULL, mapping->len, PROT_READ, MAP_PRIVATE, fd, 0);
    }
    mapping = store_keep(config, mapping, unmap);
    return mapping && mapping->start != MAP_FAILED ? (struct view){mapping->start, mapping->len}
                                                   : (struct view){0};
}

bool store_unpack(struct config *config, int fd, struct error *error)
{
    struct view pack = read_pack(config, fd);
    struct view own_path = take_field(&pack);
    config->path = own_path.ptr ? store_text(config, own_path) : NULL;
    bool ok = config->path != NULL;
    while (ok && pack.len > 0) {
        struct view path = take_field(&pack);
        ok = store_add(config, path, take_field(&pack));
    }
    return ok || FAIL(error, "cannot read the packed configuration");
}
