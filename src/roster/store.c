#include "stirvault/store.h"

#include "stirvault/certificate.h"
#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define VERSION_PREFIX "version-"

struct path {
    char text[PATH_MAX];
};

static struct path path_of(const char *directory, const char *name)
{
    struct path path;
    if (snprintf(path.text, sizeof path.text, "%s/%s", directory, name) >= (int)sizeof path.text) {
        path.text[0] = '\0'; /* no file has that name */
    }
    return path;
}

uint64_t store_stamp(const char *store_dir)
{
    return file_stamp(path_of(store_dir, STORE_ACTIVE).text);
}

/* Null for a file that is no JSON object. `*readable` is cleared if it cannot even be read. */
static json_t *read_object(const char *path, bool *readable)
{
    struct buffer text = {0};
    struct error ignored;
    bool read = file_read_regular(path, STORE_FILE_MAX, &text, &ignored);
    json_t *object = read ? json_parse_object(buffer_view(&text), &ignored) : NULL;
    buffer_free(&text);
    *readable &= read;
    return object;
}

/* The first version is written just before `active` names it, and is still pending until then. */
static bool has_had_active(const char *store_dir)
{
    if (file_stamp(path_of(store_dir, VERSION_PREFIX "000001.json").text) == 0) {
        return false;
    }
    bool readable = true;
    json_t *pending = read_object(path_of(store_dir, STORE_PENDING).text, &readable);
    bool is_first = json_integer_value(json_object_get(pending, "number")) == 1;
    json_decref(pending);
    return !is_first;
}

bool store_read_active(const char *store_dir, struct buffer *text, struct error *error)
{
    struct path path = path_of(store_dir, STORE_ACTIVE);
    if (file_stamp(path.text) == 0 && errno == ENOENT) {
        return !has_had_active(store_dir) ||
               FAIL(error, "%.400s is missing, though the store has versions", path.text);
    }
    return file_read_regular(path.text, STORE_FILE_MAX, text, error) &&
           (text->len > 0 || FAIL(error, "%.400s is empty", path.text));
}

bool revocations_have(struct view identities, const struct digest *identity)
{
    return identities.len > 0 &&
           bsearch(identity, identities.ptr, identities.len / sizeof *identity, sizeof *identity,
                   digest_compare);
}

static void add_from_version(struct revocations *revocations, const json_t *version)
{
    struct buffer *set = &revocations->identities;
    const json_t *keys = json_object_get(version, "keys");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        struct digest identity;
        if (json_is_true(json_object_get(key, "revoked")) &&
            certificate_identify_pem(json_member(key, "chain"), &identity) &&
            !revocations_have(buffer_view(set), &identity)) {
            buffer_add(set, digest_view(&identity));
            if (!set->failed) {
                qsort(set->data, set->len / sizeof identity, sizeof identity, digest_compare);
            }
        }
    }
}

/* A draft that a crash left behind has more after this ending. */
static bool is_version_file(const char *name)
{
    const char *ending = strrchr(name, '.');
    return view_starts_with(view_of(name), VERSION_PREFIX) && view_is(view_of(ending), ".json");
}

/* False if some of it could not be read, and should be tried again. */
static bool add_from_store(struct revocations *revocations, const char *store_dir)
{
    DIR *directory = opendir(store_dir);
    if (!directory) {
        return errno == ENOTDIR;
    }
    bool readable = true;
    for (const struct dirent *entry = readdir(directory); entry; entry = readdir(directory)) {
        if (strcmp(entry->d_name, STORE_ACTIVE) == 0 || is_version_file(entry->d_name)) {
            json_t *object = read_object(path_of(store_dir, entry->d_name).text, &readable);
            add_from_version(revocations, object);
            add_from_version(revocations, json_object_get(object, "current"));
            add_from_version(revocations, json_object_get(object, "previous"));
            json_decref(object);
        }
    }
    closedir(directory);
    return readable;
}

static int compare_stamps(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint64_t));
}

void revocations_scan(struct revocations *revocations, const char *stores_dir, const char *name)
{
    struct view known = buffer_view(&revocations->stamps);
    struct buffer stamps = {0};
    DIR *directory = opendir(stores_dir);
    for (const struct dirent *entry = directory ? readdir(directory) : NULL; entry;
         entry = readdir(directory)) {
        struct path store = path_of(stores_dir, entry->d_name);
        uint64_t stamp = file_stamp(store.text) * 31 + store_stamp(store.text);
        bool is_known =
            !view_is(view_of(name), entry->d_name) &&
            bsearch(&stamp, known.ptr, known.len / sizeof stamp, sizeof stamp, compare_stamps);
        if (entry->d_name[0] != '.' && (is_known || add_from_store(revocations, store.text))) {
            buffer_add(&stamps, (struct view){(const char *)&stamp, sizeof stamp});
        }
    }
    if (directory) {
        closedir(directory);
    }
    if (stamps.len > 0) {
        qsort(stamps.data, stamps.len / sizeof(uint64_t), sizeof(uint64_t), compare_stamps);
    }
    buffer_free(&revocations->stamps);
    revocations->stamps = stamps;
}

void revocations_free(struct revocations *revocations)
{
    buffer_free(&revocations->identities);
    buffer_free(&revocations->stamps);
}
