/* Retention goes by the clock, so the clock is watched. A jump cannot be told from a long stop, and
 * either needs an operator's word. */
#include "stirvault/audit_state.h"

#include "files.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MARK_VERSION 1
#define MARK_MAX 4096
#define DAY 86400
#define JUMP_MAX (7 * DAY)
#define STALE_SECONDS 600

struct mark {
    int64_t seen;   /* the last time that was believed */
    int64_t jumped; /* the first that was not; 0 if there has been none */
    bool is_saved;
};

/* What a release that kept no mark has left: the dates of the custodians' files. */
static int64_t last_written(const struct config_audit *settings)
{
    struct audit_files list;
    struct error ignored;
    int64_t latest = 0;
    audit_files_list(settings->dir, &list, &ignored);
    for (size_t i = 0; i < list.count; i++) {
        struct stat status;
        if (view_starts_with(view_of(list.files[i].chain), AUDIT_KIND_CUSTODIAN) &&
            stat(audit_file_path(settings->dir, &list.files[i]).text, &status) == 0) {
            latest = status.st_mtime > latest ? status.st_mtime : latest;
        }
    }
    audit_files_free(&list);
    return latest ? latest : clock_unix();
}

/* Notes of sealers came with the mark. */
static bool has_had_mark(const struct config_audit *settings)
{
    DIR *directory = opendir(audit_state_path(settings, AUDIT_SEALERS).text);
    const struct dirent *entry = directory ? readdir(directory) : NULL;
    while (entry && !view_starts_with(view_of(entry->d_name), AUDIT_KIND_CUSTODIAN)) {
        entry = readdir(directory);
    }
    if (directory) {
        closedir(directory);
    }
    return entry != NULL;
}

static bool read_mark(const struct config_audit *settings, struct mark *mark, struct error *error)
{
    struct state_path path = audit_state_path(settings, AUDIT_CLOCK_MARK);
    struct stat status;
    bool is_there = stat(path.text, &status) == 0;
    if (is_there && status.st_size == 0) {
        return FAIL(error, "%.400s is empty, as after a jump of the clock on a full disk",
                    path.text);
    }
    if (!is_there && errno == ENOENT) {
        *mark = (struct mark){last_written(settings)};
        return !has_had_mark(settings) || FAIL(error, "%.400s is missing", path.text);
    }
    struct buffer text = {0};
    json_t *object = file_read_regular(path.text, MARK_MAX, &text, error)
                         ? json_parse_object(buffer_view(&text), error)
                         : NULL;
    *mark = (struct mark){json_number_member(object, "seen"), json_number_member(object, "jumped"),
                          true};
    bool ok = json_number_member(object, "version") == MARK_VERSION ||
              FAIL(error, "%.400s cannot be read", path.text);
    json_decref(object);
    buffer_free(&text);
    return ok;
}

static bool write_mark(const struct config_audit *settings, struct mark mark, struct error *error)
{
    char text[128];
    snprintf(text, sizeof text, "{\"version\":%d,\"seen\":%lld,\"jumped\":%lld}\n", MARK_VERSION,
             (long long)mark.seen, (long long)mark.jumped);
    return file_replace(audit_state_path(settings, AUDIT_CLOCK_MARK).text, view_of(text), 0600,
                        error);
}

/* This needs no room on the disk, and an empty mark holds retention as a jump does. */
static void empty_mark(const struct config_audit *settings)
{
    int fd = file_open_for_append(audit_state_path(settings, AUDIT_CLOCK_MARK).text, 0600);
    if (fd >= 0 && ftruncate(fd, 0) == 0) {
        fsync(fd);
    }
    file_close(&fd);
}

/* No jump that passes can cost more than half of the time for which records are kept. */
static bool judge(const struct config_audit *settings, struct mark *mark, struct error *why_not)
{
    int64_t half = settings->retention_days * DAY / 2;
    int64_t now = clock_unix();
    if (!mark->jumped &&
        !clock_within(now, mark->seen, half > 0 && half < JUMP_MAX ? half : JUMP_MAX)) {
        *mark = (struct mark){mark->seen, now ? now : 1};
    }
    return !mark->jumped || FAIL(why_not, "the clock went from %s to %s",
                                 clock_format(mark->seen).text, clock_format(mark->jumped).text);
}

bool audit_clock_is_believed(const struct config_audit *settings, struct error *why_not)
{
    int lock = audit_files_lock(settings, why_not);
    struct mark mark;
    bool read = lock >= 0 && read_mark(settings, &mark, why_not);
    bool believed = read && judge(settings, &mark, why_not);
    if (believed && !clock_within(clock_unix(), mark.seen, STALE_SECONDS)) {
        mark = (struct mark){clock_unix()};
    }
    struct error ignored; /* on a full disk, retention is needed most */
    if (read && !mark.is_saved && !write_mark(settings, mark, &ignored) && mark.jumped) {
        empty_mark(settings);
    }
    file_close(&lock);
    return believed;
}

bool audit_clock_is_held(const struct config_audit *settings, struct error *why)
{
    struct mark mark;
    return !read_mark(settings, &mark, why) || !judge(settings, &mark, why);
}

bool audit_clock_confirm(const struct config_audit *settings, struct error *error)
{
    int lock = audit_files_lock(settings, error);
    bool ok = lock >= 0 && write_mark(settings, (struct mark){clock_unix()}, error);
    file_close(&lock);
    return ok;
}
