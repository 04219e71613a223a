/* The log's lines, for a command that looks for what earlier ones did. */
#include "stirvault/audit_reader.h"

#include "cursor.h"

#include <errno.h>
#include <sys/stat.h>

static bool read_chain(struct cursor *cursor, void (*take)(struct view line, void *context),
                       void *context, struct error *error)
{
    for (struct view line; cursor_next_past_damage(cursor, &line);) {
        take(line, context);
    }
    return !cursor->failed || FAIL(error, "%s", cursor->error.text);
}

bool audit_is_absent(const char *directory)
{
    struct stat status;
    struct audit_files list = {0};
    struct error ignored; /* a log that cannot be read may well be there */
    bool is_absent = stat(directory, &status) == 0
                         ? audit_files_list(directory, &list, &ignored) && list.count == 0
                         : errno == ENOENT;
    audit_files_free(&list);
    return is_absent;
}

bool audit_read_kind(const char *directory, const char *kind,
                     void (*take)(struct view line, void *context), void *context,
                     struct error *error)
{
    struct stat status;
    if (stat(directory, &status) == 0 ? !S_ISDIR(status.st_mode)
                                      : errno == ENOENT || errno == ENOTDIR) {
        return true;
    }
    struct audit_files list;
    bool ok = audit_files_list(directory, &list, error);
    for (size_t i = 0; ok && i < list.count; i += audit_files_of_chain(&list, i).count) {
        struct cursor cursor = {directory, audit_files_of_chain(&list, i), .fd = -1};
        ok = !view_starts_with(view_of(list.files[i].chain), kind) ||
             read_chain(&cursor, take, context, error);
        cursor_close(&cursor);
    }
    audit_files_free(&list);
    return ok;
}
