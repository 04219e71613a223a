#include "stirvault/audit_shipped.h"

#include "stirvault/file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

#define VERSION 1
#define NOTE_MAX 16384

static struct state_path path_of(const struct config_audit *settings, const char *name)
{
    struct state_path path;
    snprintf(path.text, sizeof path.text, "%.3900s/%.150s",
             audit_state_path(settings, AUDIT_SHIPPED).text, name);
    return path;
}

struct state_path shipped_mark_path(const struct config_audit *settings, const char *chain,
                                    int64_t first_seq)
{
    char name[AUDIT_CHAIN_MAX + 32];
    snprintf(name, sizeof name, "%s.%012" PRId64 ".json", chain, first_seq);
    return path_of(settings, name);
}

static json_t *read_note(const struct config_warehouse *warehouse, const char *path)
{
    struct buffer text = {0};
    struct error ignored;
    /* Root reads it, and the shipper could have left a link or a pipe. */
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    json_t *note = fd >= 0 && file_read_fd(fd, NOTE_MAX, &text, &ignored)
                       ? json_parse_object(buffer_view(&text), &ignored)
                       : NULL;
    file_close(&fd);
    buffer_free(&text);
    return json_keep_if(json_number_member(note, "version") == VERSION &&
                            view_is(json_member(note, "url"), warehouse->url) &&
                            view_is(json_member(note, "database"), warehouse->database) &&
                            view_is(json_member(note, "node"), warehouse->node),
                        note);
}

/* Releases `members`. The custodians' user reads the notes, which hold no telephone number. */
static bool write_note(const struct config_warehouse *warehouse, const char *path, json_t *members,
                       struct error *error)
{
    json_t *note = json_pack("{si ss ss ss}", "version", VERSION, "url", warehouse->url, "database",
                             warehouse->database, "node", warehouse->node);
    note = json_keep_if(json_object_update_new(note, members) == 0, note);
    struct buffer text = {0};
    json_write(&text, note);
    buffer_add_text(&text, "\n");
    bool ok = text.failed ? FAIL(error, "out of memory")
                          : file_replace(path, buffer_view(&text), 0644, error);
    buffer_free(&text);
    json_decref(note);
    return ok;
}

struct shipped_mark shipped_mark_read(const struct config_audit *settings, const char *path)
{
    json_t *note = read_note(&settings->warehouse, path);
    json_int_t numbers[4];
    int flags[3];
    const char *hash = NULL;
    struct shipped_mark mark = {0};
    if (json_unpack(note, "{sI sI sI sI sb sb sb ss}", "seq", &numbers[0], "offset", &numbers[1],
                    "stamp", &numbers[2], "size", &numbers[3], "damaged", &flags[0], "omits",
                    &flags[1], "forked", &flags[2], "hash", &hash) == 0 &&
        numbers[0] >= 0 && numbers[1] >= 0) {
        mark = (struct shipped_mark){.seq = numbers[0],
                                     .offset = numbers[1],
                                     .stamp = (uint64_t)numbers[2],
                                     .size = numbers[3],
                                     .damaged = flags[0],
                                     .omits = flags[1],
                                     .forked = flags[2]};
        snprintf(mark.hash, sizeof mark.hash, "%s", hash);
    }
    json_decref(note);
    return mark;
}

bool shipped_mark_write(const struct config_audit *settings, const char *path,
                        const struct shipped_mark *mark, struct error *error)
{
    return write_note(&settings->warehouse, path,
                      json_pack("{sI sI sI sI sb sb sb ss}", "seq", (json_int_t)mark->seq, "offset",
                                (json_int_t)mark->offset, "stamp", (json_int_t)mark->stamp, "size",
                                (json_int_t)mark->size, "damaged", mark->damaged, "omits",
                                mark->omits, "forked", mark->forked, "hash", mark->hash),
                      error);
}

int64_t shipped_until(const struct config_audit *settings)
{
    json_t *note = read_note(&settings->warehouse, path_of(settings, SHIPPED_PROGRESS).text);
    int64_t time = json_number_member(note, "until");
    json_decref(note);
    return time > 0 ? time : 0;
}

bool shipped_note_until(const struct config_audit *settings, int64_t time, struct error *error)
{
    return write_note(&settings->warehouse, path_of(settings, SHIPPED_PROGRESS).text,
                      json_pack("{sI}", "until", (json_int_t)time), error);
}
