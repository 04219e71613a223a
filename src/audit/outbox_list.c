/* Which files there are to ship. */
#include "files.h"
#include "outbox.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define NAMING_BYTES 4096

struct state_path outbox_path(const struct outbox_file *file)
{
    struct state_path path;
    snprintf(path.text, sizeof path.text, "%.3800s/%s", file->directory, file->name);
    return path;
}

bool outbox_hash(struct view bytes, char hash[AUDIT_HASH_SIZE])
{
    struct digest digest = {{0}};
    bool ok = digest_compute(bytes, &digest);
    hex_write(hash, digest_view(&digest));
    return ok;
}

bool outbox_list_audit(const char *directory, struct buffer *files, struct error *error)
{
    struct audit_files list;
    bool ok = audit_files_list(directory, &list, error);
    for (size_t i = 0; ok && i < list.count; i++) {
        const struct audit_file *each = &list.files[i];
        struct outbox_file file = {directory, .first_seq = each->first_seq, .is_audit = true};
        file.is_open = i + 1 == list.count || strcmp(each->chain, each[1].chain) != 0;
        memcpy(file.chain, each->chain, sizeof file.chain);
        snprintf(file.name, sizeof file.name, "%.200s", audit_file_path("", each).text + 1);
        buffer_add(files, (struct view){(const char *)&file, sizeof file});
    }
    audit_files_free(&list);
    return ok && (!files->failed || FAIL(error, "out of memory"));
}

/* By gzip, bzip2, xz, zstd, lz4, compress or zip. Anything else may be records, however damaged. */
static bool is_compressed(struct view start)
{
    static const char *const MAGIC[] = {
        "\x1f\x8b",         "BZh",      "\3757zXZ",  "\x28\xb5\x2f\xfd",
        "\x04\x22\x4d\x18", "\x1f\x9d", "PK\x03\x04"};
    for (size_t i = 0; i < ARRAY_LEN(MAGIC); i++) {
        if (view_starts_with(start, MAGIC[i])) {
            return true;
        }
    }
    return false;
}

enum outbox_result outbox_name_chain(int fd, char chain[AUDIT_CHAIN_MAX])
{
    char start[NAMING_BYTES];
    ssize_t len = pread(fd, start, sizeof start, 0);
    if (len < 0) {
        return OUTBOX_FAILED;
    }
    struct view rest = {start, (size_t)len};
    struct view line = view_split(&rest, '\n');
    if ((!rest.ptr && line.len < sizeof start) || is_compressed(line)) {
        return OUTBOX_END;
    }
    bool ok = outbox_hash(line, chain);
    errno = ENOMEM;
    return ok ? OUTBOX_OK : OUTBOX_FAILED;
}

static void add_verifications(const char *directory, const char *name, struct buffer *files)
{
    /* The server goes on writing a renamed file until it is reloaded. */
    struct outbox_file file = {directory, .first_seq = 1, .is_open = true};
    snprintf(file.name, sizeof file.name, "%s", name);
    int fd = open(outbox_path(&file).text, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    enum outbox_result result = fd < 0 ? OUTBOX_FAILED : outbox_name_chain(fd, file.chain);
    if (result == OUTBOX_OK || (result == OUTBOX_FAILED && errno != ELOOP && errno != EISDIR)) {
        buffer_add(files, (struct view){(const char *)&file, sizeof file});
    }
    file_close(&fd);
}

bool outbox_list_verifications(const char *directory, const char *name, struct buffer *files,
                               struct error *error)
{
    struct dirent **entries = NULL;
    int count = scandir(directory, &entries, NULL, NULL);
    if (count < 0) {
        return FAIL(error, "cannot read %s: %s", directory, strerror(errno));
    }
    for (int i = 0; i < count; i++) {
        const char *each = entries[i]->d_name;
        if (view_starts_with(view_of(each), name) && strchr(".-", each[strlen(name)])) {
            add_verifications(directory, each, files);
        }
        free(entries[i]);
    }
    free(entries);
    return !files->failed || FAIL(error, "out of memory");
}
