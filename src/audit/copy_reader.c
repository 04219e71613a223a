#include "copy_reader.h"

#include "record.h"

#include <stdlib.h>
#include <string.h>

static void read_ahead(struct copy_reader *reader)
{
    const struct audit_copy *copy = reader->copy;
    reader->failed = reader->failed || !copy->next(copy->context, &reader->ahead, &reader->error);
    reader->ahead.seq = reader->failed ? 0 : reader->ahead.seq;
}

void copy_reader_seek(struct copy_reader *reader, const char *chain, int64_t first, int64_t last)
{
    reader->copy->seek(reader->copy->context, chain, first, last);
    reader->entry = (struct copy_entry){0};
    if (strcmp(reader->last.chain, chain) != 0 || reader->last.seq != first - 1) {
        reader->last.seq = 0;
    }
    read_ahead(reader);
}

int64_t copy_reader_peek(const struct copy_reader *reader)
{
    return reader->ahead.seq;
}

static bool follows(const struct copy_reader *reader, const struct audit_copied *copied)
{
    struct record record;
    struct error ignored;
    return reader->last.seq == 0 || reader->last.seq != copied->seq - 1 ||
           (record_parse(copied->line, &record, &ignored) &&
            view_is(record.prev, reader->last.hash));
}

static void remember(struct copy_reader *reader)
{
    struct record record;
    struct error ignored;
    if (!record_parse(reader->entry.line, &record, &ignored) ||
        !record_to_head(&record, &reader->last)) {
        reader->last.seq = 0;
    }
}

bool copy_reader_next(struct copy_reader *reader, struct view wanted)
{
    const struct audit_copied *ahead = &reader->ahead;
    struct copy_entry entry = {ahead->seq};
    int best = -1;
    for (int sound = 0; ahead->seq != 0 && ahead->seq == entry.seq; read_ahead(reader)) {
        bool does_follow = follows(reader, ahead);
        int fit =
            4 * (wanted.ptr && view_equal(ahead->line, wanted)) + 2 * !ahead->fault + does_follow;
        const char *passed_over = fit > best ? entry.fault : ahead->fault;
        entry.others_fault = passed_over ? passed_over : entry.others_fault;
        sound += !ahead->fault;
        entry.is_forked = sound > 1;
        if (fit > best) {
            best = fit;
            entry.fault = ahead->fault;
            entry.follows = does_follow;
            buffer_truncate(&reader->line, 0);
            buffer_add(&reader->line, ahead->line);
        }
    }
    if (reader->line.failed) {
        reader->failed = !FAIL(&reader->error, "out of memory");
    }
    entry.line = buffer_view(&reader->line);
    reader->entry = entry;
    if (entry.seq != 0) {
        remember(reader);
    }
    return entry.seq != 0 && !reader->failed;
}

void copy_reader_close(struct copy_reader *reader)
{
    buffer_free(&reader->line);
}

bool copy_reader_list(const struct copy_reader *reader, struct audit_files *list,
                      struct error *error)
{
    const struct audit_copy *copy = reader->copy;
    *list = (struct audit_files){calloc(copy->files_count + 1, sizeof *list->files)};
    for (; list->files && list->count < copy->files_count; list->count++) {
        struct audit_file *file = &list->files[list->count];
        memcpy(file->chain, copy->files[list->count].chain, sizeof file->chain);
        file->first_seq = copy->files[list->count].first;
    }
    return list->files || FAIL(error, "out of memory");
}

static void open_next_file(struct copy_reader *reader, struct cursor *cursor)
{
    const struct audit_file *file = &cursor->chain.files[cursor->opened++];
    const struct audit_copy_file *found = reader->copy->files;
    while (found->first != file->first_seq || strcmp(found->chain, file->chain) != 0) {
        found++;
    }
    cursor->path = audit_file_path(reader->copy->node, file);
    cursor->line_number = 0;
    copy_reader_seek(reader, found->chain, found->first, found->last);
}

bool copy_reader_line(struct copy_reader *reader, struct cursor *cursor, struct view *line)
{
    if (!reader) {
        return cursor_next(cursor, line);
    }
    while (cursor->opened == 0 || !copy_reader_next(reader, view_of(NULL))) {
        if (cursor->opened == cursor->chain.count) {
            return false;
        }
        open_next_file(reader, cursor);
    }
    cursor->line_number++;
    *line = reader->entry.line;
    return true;
}
