/* Lines of JSON: {"version": 1}, and then {"x5u", "chain", "fetched", "max_age", "idle"} for each
 * chain, least recently used first. `chain` is the certificates' DER, in base64url. */
#include "chain_file.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/guard.h"
#include "stirvault/json.h"

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <unistd.h>

#define NAME "chains"
#define FORMAT_VERSION 1
#define FILE_MAX (16 * 1024 * 1024)
/* More than the names and numbers of a line take. */
#define LINE_OVERHEAD 160

struct note {
    char *url;
    struct chain *chain;
    int64_t fetched_at;
    int64_t max_age;
    int64_t idle;
};

static void remove_drafts(const char *directory)
{
    DIR *stream = opendir(directory);
    if (!stream) {
        return;
    }
    for (const struct dirent *file = readdir(stream); file; file = readdir(stream)) {
        if (fnmatch(NAME ".??????", file->d_name, 0) == 0) {
            unlinkat(dirfd(stream), file->d_name, 0);
        }
    }
    closedir(stream);
}

static int64_t read_seconds(const json_t *line, const char *name)
{
    int64_t seconds = json_number_member(line, name);
    return seconds < 0 ? 0 : seconds > CLOCK_UNIX_MAX ? CLOCK_UNIX_MAX : seconds;
}

/* The chain is from before any trust, so it is judged at its first use. */
static bool add_line(struct chain_table *table, const json_t *line,
                     const struct config_fetch *rules, struct moment now)
{
    struct view url = json_member(line, "x5u");
    struct chain *chain = chain_failed(&(struct verdict){CAUSE_UNTRUSTED, {"Not judged yet"}});
    bool ok = chain && url.len > 0 && url.len <= GUARD_URL_MAX && !chain_table_find(table, url) &&
              base64url_decode(&chain->der, json_member(line, "chain")) && !chain->der.failed &&
              chain->der.len > 0;
    struct chain_entry *entry = ok ? chain_table_add(table, url) : NULL;
    if (entry) {
        chain_table_update(table, entry, chain, true);
        entry->fetched_at = read_seconds(line, "fetched");
        entry->max_age = read_seconds(line, "max_age");
        entry->called_ms = now.ms - 1000 * read_seconds(line, "idle");
        chain_entry_set_life(entry, rules, now);
        chain_table_trim(table);
    }
    chain_release(chain);
    return entry != NULL;
}

static bool decode(struct view rest, struct chain_table *table, const struct config_fetch *rules,
                   struct moment now, struct error *error)
{
    json_t *header = json_parse_object(view_split(&rest, '\n'), error);
    int64_t version = json_number_member(header, "version");
    json_decref(header);
    if (version != FORMAT_VERSION) {
        return FAIL(error, "the file is damaged, or from a later release");
    }
    size_t damaged = 0;
    while (rest.len > 0) {
        json_t *line = json_parse_object(view_split(&rest, '\n'), error);
        damaged += !add_line(table, line, rules, now);
        json_decref(line);
    }
    return damaged == 0 || FAIL(error, "%zu of the file's lines are damaged", damaged);
}

bool chain_file_load(const char *directory, struct chain_table *table,
                     const struct config_fetch *rules, struct moment now, struct error *error)
{
    remove_drafts(directory);
    char *path = file_join(directory, NAME);
    struct buffer text = {0};
    bool ok = (path || FAIL(error, "out of memory")) &&
              ((access(path, F_OK) != 0 && errno == ENOENT) ||
               (file_read_regular(path, FILE_MAX, &text, error) &&
                decode(buffer_view(&text), table, rules, now, error)));
    buffer_free(&text);
    free(path);
    return ok;
}

struct buffer chain_file_take_notes(const struct chain_table *table, int64_t now_ms)
{
    struct buffer notes = {0};
    size_t size = LINE_OVERHEAD;
    for (const struct list_node *node = table->proven.entries.last; node; node = node->previous) {
        const struct chain_entry *entry = (const void *)node;
        size += LINE_OVERHEAD + entry->url.len + entry->chain->der.len / 3 * 4;
        struct note *note = size <= FILE_MAX ? (void *)buffer_extend(&notes, sizeof *note) : NULL;
        if (!note) {
            break;
        }
        *note = (struct note){view_dup(entry->url), chain_hold(entry->chain), entry->fetched_at,
                              entry->max_age, (now_ms - entry->called_ms) / 1000};
    }
    return notes;
}

static void write_line(struct buffer *text, json_t *line)
{
    json_write(text, line);
    buffer_add_text(text, "\n");
    json_decref(line);
}

bool chain_file_save(const char *directory, struct buffer *notes, size_t *size, struct error *error)
{
    struct buffer text = {.failed = notes->failed};
    write_line(&text, json_pack("{si}", "version", FORMAT_VERSION));
    struct note *all = (void *)notes->data;
    for (size_t i = notes->len / sizeof *all; i-- > 0;) {
        write_line(&text, json_pack("{ss so sI sI sI}", "x5u", all[i].url, "chain",
                                    json_base64url(buffer_view(&all[i].chain->der)), "fetched",
                                    (json_int_t)all[i].fetched_at, "max_age",
                                    (json_int_t)all[i].max_age, "idle", (json_int_t)all[i].idle));
        free(all[i].url);
        chain_release(all[i].chain);
    }
    char *path = text.failed ? NULL : file_join(directory, NAME);
    bool ok = (path || FAIL(error, "out of memory")) &&
              file_replace(path, buffer_view(&text), 0644, error);
    *size = text.len;
    free(path);
    buffer_free(&text);
    buffer_free(notes);
    return ok;
}
