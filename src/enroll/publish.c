#include "publish.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define NAME_DIGEST_LEN 10

/* Appends a slash and the file's name. */
static void add_name(struct buffer *out, const struct config_managed *managed, struct view pem)
{
    struct digest digest = {0};
    out->failed |= !digest_compute(pem, &digest);
    buffer_printf(out, "/%s-", managed->spc);
    hex_encode(out, (struct view){digest_view(&digest).ptr, NAME_DIGEST_LEN});
    buffer_add_text(out, ".pem");
}

static struct buffer path_of(const struct config_managed *managed, struct view pem)
{
    struct buffer path = {0};
    buffer_add_text(&path, managed->repository_dir);
    add_name(&path, managed, pem);
    return path;
}

static bool write_chain(const struct config_managed *managed, struct view pem, struct error *error)
{
    struct buffer path = path_of(managed, pem);
    mode_t mask = umask(022); /* the web server is another user */
    bool ok = (!path.failed || FAIL(error, "out of memory")) &&
              file_make_directory(managed->repository_dir, 0755, error) &&
              file_replace(path.data, pem, 0644, error);
    umask(mask);
    buffer_free(&path);
    return ok;
}

bool publish_chain(const struct config_managed *managed, struct view pem, struct buffer *x5u,
                   struct error *error)
{
    if (!managed->repository_dir) {
        return FAIL(error, "there is no managed.repository-dir to publish in; give --x5u");
    }
    buffer_add_text(x5u, managed->repository_url);
    add_name(x5u, managed, pem);
    return (!x5u->failed || FAIL(error, "out of memory")) && write_chain(managed, pem, error);
}

static bool is_lost(const struct config_managed *managed, struct view pem, const char *x5u)
{
    struct buffer path = path_of(managed, pem);
    struct buffer found = {0};
    const char *name = x5u ? strrchr(x5u, '/') : NULL;
    bool lost = name && !path.failed && strcmp(name, strrchr(path.data, '/')) == 0 &&
                !(file_read_regular(path.data, pem.len, &found, &(struct error){0}) &&
                  view_equal(buffer_view(&found), pem));
    buffer_free(&path);
    buffer_free(&found);
    return lost;
}

static bool restore(const struct enrollment *enrollment, const json_t *key, struct error *error)
{
    const struct config_managed *managed = &enrollment->credential->managed;
    struct view pem = json_member(key, "chain");
    const char *x5u = json_member(key, "x5u").ptr;
    if (json_is_true(json_object_get(key, "revoked")) || !is_lost(managed, pem, x5u)) {
        return true;
    }
    if (!write_chain(managed, pem, error)) {
        return FAIL_IN(error, "cannot publish %s again", x5u);
    }
    enroll_say(enrollment, "published %s again, as its file was missing or altered", x5u);
    return true;
}

bool publish_again(const struct enrollment *enrollment, struct error *error)
{
    const json_t *versions[] = {json_object_get(enrollment->active, "current"),
                                json_object_get(enrollment->active, "previous"),
                                enrollment->pending};
    bool ok = true;
    for (size_t i = 0; enrollment->credential->managed.repository_dir && i < ARRAY_LEN(versions);
         i++) {
        const json_t *keys = store_keys(versions[i]);
        for (size_t j = 0; j < json_array_size(keys); j++) {
            ok &= restore(enrollment, json_array_get(keys, j), ok ? error : &(struct error){0});
        }
    }
    return ok;
}
