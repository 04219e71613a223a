/* The notes of which key seals which chain: one file for each chain, and one line for each note. */
#include "stirvault/audit_state.h"

#include "stirvault/file.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define SEALERS_VERSION 1
#define SEALERS_FILE_MAX (64 * 1024 * 1024)

struct state_path audit_state_path(const struct config_audit *settings, const char *name)
{
    struct state_path path;
    const char *slash = strrchr(settings->dir, '/');
    snprintf(path.text, sizeof path.text, "%.*s/%s", (int)(slash - settings->dir), settings->dir,
             name);
    return path;
}

static struct state_path file_of(const char *directory, const char *chain)
{
    struct state_path path;
    snprintf(path.text, sizeof path.text, "%.3900s/%.100s.jsonl", directory, chain);
    return path;
}

/* The line feed comes first, so that what a crash has left of the last note spoils no other. */
bool audit_note_sealer(const struct config_audit *settings, const struct audit_head *head,
                       const struct public_half *key, struct error *error)
{
    struct state_path directory = audit_state_path(settings, AUDIT_SEALERS);
    if (!file_make_directory(directory.text, 0700, error)) {
        return false;
    }
    json_t *note =
        json_pack("{si so ss* so*}", "version", SEALERS_VERSION, "head", audit_head_to_json(head),
                  "key", key ? key->fingerprint.text : NULL, "point",
                  key ? json_base64url((struct view){key->point, sizeof key->point}) : NULL);
    struct buffer line = {0};
    buffer_add_text(&line, "\n");
    json_write(&line, note);
    json_decref(note);
    errno = ENOMEM;
    int fd =
        line.failed ? -1 : file_open_for_append(file_of(directory.text, head->chain).text, 0600);
    bool ok = (fd >= 0 && file_write_all(fd, buffer_view(&line)) && fdatasync(fd) == 0) ||
              FAIL(error, "cannot write in %.400s: %s", directory.text, strerror(errno));
    file_close(&fd);
    buffer_free(&line);
    return ok;
}

json_t *audit_read_sealers(const char *sealers_dir, const char *chain, struct error *error)
{
    struct state_path path = file_of(sealers_dir, chain);
    struct buffer text = {0};
    struct error ignored;
    if (!(access(path.text, F_OK) != 0 && errno == ENOENT) &&
        !file_read_regular(path.text, SEALERS_FILE_MAX, &text, error)) {
        buffer_free(&text);
        return NULL;
    }
    json_t *notes = json_array();
    for (struct view rest = buffer_view(&text); rest.ptr;) {
        json_t *note = json_parse_object(view_split(&rest, '\n'), &ignored);
        struct audit_head head;
        if (json_number_member(note, "version") == SEALERS_VERSION &&
            audit_head_from_json(json_object_get(note, "head"), &head) &&
            strcmp(head.chain, chain) == 0) {
            json_array_append(notes, note);
        }
        json_decref(note);
    }
    buffer_free(&text);
    return notes;
}
