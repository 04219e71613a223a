/* The end of another process's chain. */
#include "files.h"

bool audit_read_head(const struct config_audit *settings, const char *chain,
                     struct audit_head *head, struct error *error)
{
    struct audit_files list;
    struct audit_tail tail = {0};
    bool ok = audit_files_list(settings->dir, &list, error);
    struct audit_files files = audit_files_find(&list, chain);
    ok =
        ok && (files.count == 0 || audit_files_read_tail(settings->dir, files, true, &tail, error));
    *head = tail.head;
    audit_files_free(&list);
    return ok;
}
