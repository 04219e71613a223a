#include "stirvault/audit_mirror.h"

#include "cursor.h"
#include "record.h"

#include "stirvault/copy.h"
#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

struct mirror {
    int directory;
    const char *from;
    const char *to;
    bool settled;
    bool lost_file; /* retention took one of this chain's since the listing */
    struct error *error;
};

bool audit_mirror_covers(const char *name)
{
    struct audit_file file;
    return strcmp(name, AUDIT_DRAFT) == 0 || audit_file_parse_name(name, &file);
}

/* Only the events that a busy server writes without pause are known to name no other record. */
static bool names_no_record(const char *directory, struct audit_file file, off_t start)
{
    struct cursor cursor = {directory, {&file, 1}, .fd = -1};
    if (start > 0) {
        cursor = (struct cursor){.fd = audit_file_open(directory, &file, 0)};
    }
    bool none = start == 0 || (cursor.fd >= 0 && lseek(cursor.fd, start, SEEK_SET) == start);
    struct view line;
    while (none && cursor_next(&cursor, &line)) {
        struct record record;
        struct error ignored;
        none = record_parse(line, &record, &ignored) &&
               (view_starts_with(record.event, "sign") || view_is(record.event, "rotate"));
    }
    cursor_close(&cursor);
    return none && !cursor.failed;
}

/* A writer may cut off a torn tail, so it is left out; anything else is evidence. */
static bool extend_plain(struct mirror *mirror, int fd, struct stat *status,
                         const struct audit_file *file, bool is_last)
{
    struct audit_path path = audit_file_path(mirror->to, file);
    struct stat copied;
    off_t start = stat(path.text, &copied) == 0 ? copied.st_size : 0;
    off_t whole = status->st_size;
    struct error ignored;
    if (is_last && audit_file_drop_torn_tail(fd, &whole, &ignored)) {
        status->st_size = whole;
    }
    if (status->st_size < start) {
        return FAIL(mirror->error, "%.400s shrank while it was being copied",
                    audit_file_path(mirror->from, file).text);
    }
    if (status->st_size == start) {
        return true;
    }
    if (!copy_file(fd, status, start, path.text, mirror->error)) {
        return false;
    }
    mirror->settled = mirror->settled && names_no_record(mirror->to, *file, start);
    return true;
}

/* It may have been compressed since it was listed. */
static int open_source(const struct mirror *mirror, struct audit_file *file)
{
    int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    int fd = openat(mirror->directory, audit_file_path(".", file).text, flags);
    if (fd < 0 && errno == ENOENT && !file->compressed) {
        file->compressed = true;
        fd = openat(mirror->directory, audit_file_path(".", file).text, flags);
    }
    return fd;
}

static bool mirror_file(struct mirror *mirror, struct audit_file file, bool is_last)
{
    int fd = open_source(mirror, &file);
    struct stat status;
    bool ok = true;
    if (fd < 0 && errno == ENOENT) {
        mirror->lost_file = true;
        mirror->settled = false;
    } else if (fd < 0 || fstat(fd, &status) != 0) {
        ok = FAIL(mirror->error, "cannot read %.400s: %s",
                  audit_file_path(mirror->from, &file).text, strerror(errno));
    } else if (file.compressed) {
        ok = audit_file_remove(mirror->to, &file, mirror->error) &&
             copy_file(fd, &status, 0, audit_file_path(mirror->to, &file).text, mirror->error);
        mirror->settled = mirror->settled && ok && names_no_record(mirror->to, file, 0);
    } else {
        ok = extend_plain(mirror, fd, &status, &file, is_last);
    }
    file_close(&fd);
    return ok;
}

/* A listing can show a new file without a new one before it. The next will have both. */
static void check_follows(struct mirror *mirror, struct audit_file *before, int64_t first_seq)
{
    struct audit_tail tail;
    struct error ignored;
    mirror->settled = mirror->settled &&
                      audit_files_read_tail(mirror->to, (struct audit_files){before, 1}, false,
                                            &tail, &ignored) &&
                      tail.head.seq + 1 == first_seq;
}

/* What retention has taken goes from the copy too, which might otherwise have a gap. */
static bool mirror_chain(struct mirror *mirror, struct audit_files chain, struct audit_files copies)
{
    size_t next = 0;
    for (; next < copies.count && copies.files[next].first_seq < chain.files->first_seq; next++) {
        mirror->settled = false;
        if (!audit_file_remove(mirror->to, &copies.files[next], mirror->error)) {
            return false;
        }
    }
    mirror->lost_file = false;
    for (size_t i = 0; i < chain.count && !mirror->lost_file; i++) {
        const struct audit_file *file = &chain.files[i];
        while (next < copies.count && copies.files[next].first_seq < file->first_seq) {
            next++;
        }
        bool is_there = next < copies.count && copies.files[next].first_seq == file->first_seq;
        if (is_there && (next + 1 < copies.count || copies.files[next].compressed)) {
            continue;
        }
        if (!mirror_file(mirror, *file, i + 1 == chain.count)) {
            return false;
        }
        if (!is_there && i > 0 && access(audit_file_path(mirror->to, file).text, F_OK) == 0) {
            check_follows(mirror, &chain.files[i - 1], file->first_seq);
        }
    }
    return true;
}

bool audit_mirror(int directory, const char *from, const char *to, bool *settled,
                  struct error *error)
{
    struct mirror mirror = {directory, from, to, *settled, .error = error};
    struct audit_files list = {0};
    struct audit_files copies = {0};
    bool ok = audit_files_list(to, &copies, error) && audit_files_list(from, &list, error);
    for (size_t i = 0; ok && i < list.count; i += audit_files_of_chain(&list, i).count) {
        ok = mirror_chain(&mirror, audit_files_of_chain(&list, i),
                          audit_files_find(&copies, list.files[i].chain));
    }
    audit_files_free(&list);
    audit_files_free(&copies);
    *settled = mirror.settled;
    return ok;
}

bool audit_mirror_count(const char *directory, size_t *files, size_t *custodians,
                        struct error *error)
{
    struct audit_files list;
    bool ok = audit_files_list(directory, &list, error);
    *files = list.count;
    *custodians = 0;
    for (size_t i = 0; i < list.count; i += audit_files_of_chain(&list, i).count) {
        *custodians += view_starts_with(view_of(list.files[i].chain), AUDIT_KIND_CUSTODIAN);
    }
    audit_files_free(&list);
    return ok;
}
