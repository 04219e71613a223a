/* The ends of other processes' chains. */
#include "files.h"

#include <string.h>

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

json_t *audit_gather_heads(const struct config_audit *settings, const char *own_chain)
{
    json_t *heads = json_array();
    struct audit_files list;
    struct error ignored; /* what cannot be read is not vouched for */
    audit_files_list(settings->dir, &list, &ignored);
    for (size_t i = 0; i < list.count;) {
        struct audit_files chain = audit_files_of_chain(&list, i);
        struct audit_tail tail;
        if (strcmp(chain.files->chain, own_chain) != 0 &&
            audit_files_read_tail(settings->dir, chain, true, &tail, &ignored) &&
            tail.head.seq > 0) {
            json_array_append_new(heads, audit_head_to_json(&tail.head));
        }
        i += chain.count;
    }
    audit_files_free(&list);
    return heads;
}
