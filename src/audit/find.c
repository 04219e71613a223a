/* Tracebacks: the chains are searched side by side, and their matches merged by time. */
#include "stirvault/audit_reader.h"

#include "stirvault/number.h"

#include "cursor.h"
#include "extent.h"
#include "gaps.h"
#include "record.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#define DAY 86400

struct search {
    struct cursor cursor;
    struct record match;
    bool has_match;
    struct gaps *gaps;
    struct {
        size_t file;
        int64_t
            offset; /* of its number from its line's, which holds where blocks are passed over */
        char time[AUDIT_TIME_SIZE];
    } last;
};

static int compare_time(struct view time, struct view other)
{
    return memcmp(time.ptr, other.ptr, time.len < other.len ? time.len : other.len);
}

static bool names_number(struct view line, const char *quoted_number)
{
    static const char *const CLAIMS[] = {"orig", "dest", "div"};
    size_t len = strlen(quoted_number);
    for (size_t i = 0; i < ARRAY_LEN(CLAIMS) && memmem(line.ptr, line.len, quoted_number, len);
         i++) {
        struct view claim = audit_member(line, CLAIMS[i]);
        if (claim.ptr && memmem(claim.ptr, claim.len, quoted_number, len)) {
            return true;
        }
    }
    return false;
}

static bool matches(const struct record *record, const struct audit_query *query,
                    const char *quoted_number)
{
    return view_is(record->event, "sign") &&
           (!query->since || compare_time(record->time, view_of(query->since)) >= 0) &&
           (!query->until || compare_time(record->time, view_of(query->until)) <= 0) &&
           (!query->number || names_number(record->line, quoted_number)) &&
           (!query->origid || view_is_nocase(audit_member(record->line, "origid"), query->origid));
}

static bool may_hold_period(const struct cursor *cursor, size_t index)
{
    struct span span = extent_of_file(cursor->directory, cursor->chain, index);
    return span_meets(&span, cursor->wanted);
}

static struct cursor cursor_for(const struct gaps *gaps, struct audit_files chain)
{
    return (struct cursor){gaps->directory, chain, .fd = -1, .wanted = gaps->wanted,
                           .takes_file =
                               gaps->wanted.since || gaps->wanted.until ? may_hold_period : NULL};
}

/* One that was written with the clock ahead would explain the loss of any file. */
static bool is_credible_prune(const struct record *record)
{
    struct error ignored;
    return view_is(record->event, "prune") && record_check_hash(record, &ignored) &&
           audit_seconds(record->time) <= clock_unix();
}

/* Notes lines that have gone from within a file, and what retention says that it took. */
static void keep_count(struct search *search, const struct record *record)
{
    struct gaps *gaps = search->gaps;
    int64_t line = (int64_t)search->cursor.line_number;
    if (search->last.file == search->cursor.opened && record->seq - line > search->last.offset) {
        gaps_report(gaps, search->cursor.chain.files->chain, search->last.offset + line - 1,
                    record->seq,
                    extent_between(audit_seconds(view_of(search->last.time)),
                                   audit_seconds(record->time), true));
    }
    search->last.file = search->cursor.opened;
    search->last.offset = record->seq - line;
    memcpy(search->last.time, record->time.ptr, MIN(record->time.len, AUDIT_TIME_SIZE - 1));
    if (is_credible_prune(record)) {
        int64_t before = audit_seconds(audit_member(record->line, "before"));
        gaps->expired_before = MAX(gaps->expired_before, before);
    }
}

/* Whether it was retention that took such a file is for gaps_find to tell. */
static bool lost_closed_file(const struct cursor *cursor)
{
    return cursor->opened < cursor->chain.count && access(cursor->path.text, F_OK) != 0 &&
           errno == ENOENT;
}

/* False if the line is damaged. A match that fails its hash is withheld. */
static bool judge_line(struct search *search, struct view line, const struct audit_query *query,
                       const char *quoted_number, struct error *why)
{
    if (search->cursor.unfinished) {
        return FAIL(why, "it has no line end, or is too long");
    }
    if (!record_parse(line, &search->match, why)) {
        return false;
    }
    keep_count(search, &search->match);
    if (!matches(&search->match, query, quoted_number)) {
        return true;
    }
    search->has_match = record_check_hash(&search->match, why);
    return search->has_match ||
           FAIL(why,
                "record %" PRId64 " was edited: it does not match its own hash, and is not shown",
                search->match.seq);
}

/* Damage does not end the search, but it makes the answer doubtful. */
static void advance(struct search *search, const struct audit_query *query, bool *whole,
                    struct error *error)
{
    char quoted_number[NUMBER_LEN_MAX + 3];
    snprintf(quoted_number, sizeof quoted_number, "\"%s\"", query->number ? query->number : "");
    struct cursor *cursor = &search->cursor;
    for (search->has_match = false; !search->has_match;) {
        struct view line;
        struct error why;
        if (cursor_next(cursor, &line)) {
            if (!cursor_is_at_torn_end(cursor, line) &&
                !judge_line(search, line, query, quoted_number, &why) && *whole) {
                *whole = FAIL(error, "%.300s:%zu: %.100s; run 'stirvault audit verify'",
                              cursor->path.text, cursor->line_number, why.text);
            }
        } else if (cursor->failed) {
            *whole = *whole && (lost_closed_file(cursor) || FAIL(error, "%s", cursor->error.text));
            cursor_pass_failure(cursor);
        } else {
            cursor_close(cursor);
            return;
        }
    }
}

static struct search *find_earliest(struct search *searches, size_t count)
{
    struct search *earliest = NULL;
    for (struct search *search = searches; search < searches + count; search++) {
        if (search->has_match &&
            (!earliest || compare_time(search->match.time, earliest->match.time) < 0)) {
            earliest = search;
        }
    }
    return earliest;
}

static bool search_chains(struct gaps *gaps, struct error *error)
{
    const struct audit_query *query = gaps->query;
    struct audit_files list;
    bool whole = audit_files_list(gaps->directory, &list, error);
    size_t count = 0;
    for (size_t i = 0; i < list.count; i += audit_files_of_chain(&list, i).count) {
        count++;
    }
    struct search *searches = calloc(count + 1, sizeof *searches);
    if (!searches) {
        audit_files_free(&list);
        return FAIL(error, "out of memory");
    }
    for (size_t i = 0, file = 0; i < count; file += searches[i++].cursor.chain.count) {
        searches[i].cursor = cursor_for(gaps, audit_files_of_chain(&list, file));
        searches[i].gaps = gaps;
        advance(&searches[i], query, &whole, error);
    }
    for (struct search *next = find_earliest(searches, count);
         next && query->found(view_of(NULL), next->match.line, query->context);
         next = find_earliest(searches, count)) {
        advance(next, query, &whole, error);
    }
    for (size_t i = 0; i < count; i++) {
        cursor_close(&searches[i].cursor);
    }
    free(searches);
    audit_files_free(&list);
    return whole;
}

bool audit_find(const char *directory, const struct audit_query *query, struct error *error)
{
    struct gaps gaps = {directory, query};
    if (!query->read_all) {
        gaps.wanted = (struct period){query->since, query->until};
    }
    if (query->retention_days > 0) {
        gaps.expired_before = clock_unix() - query->retention_days * DAY;
    }
    bool whole = search_chains(&gaps, error);
    struct error why;
    bool has_log = gaps_find(&gaps, &why);
    return whole && (has_log || FAIL(error, "%s", why.text)) &&
           (gaps.count == 0 ||
            FAIL(error, "the answer may be incomplete; run 'stirvault audit verify'"));
}
