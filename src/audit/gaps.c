#include "gaps.h"

#include "extent.h"

#include <dirent.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define SUFFIX ".jsonl"

static bool holds_signatures(const char *chain)
{
    return view_starts_with(view_of(chain), AUDIT_KIND_CUSTODIAN);
}

void gaps_report(struct gaps *gaps, const char *chain, int64_t before, int64_t after,
                 struct span times)
{
    if (after - 1 > before && span_meets(&times, gaps->wanted)) {
        struct error text;
        error_set(&text, "%s lacks records %" PRId64 " to %" PRId64 ", from between %s and %s",
                  chain, before + 1, after - 1, times.earliest[0] ? times.earliest : "its start",
                  times.latest[0] == '~' ? "now" : times.latest);
        gaps->query->note(text.text);
        gaps->count++;
    }
}

/* The times of all that comes before a record of that time. */
static struct span up_to(int64_t last, bool is_ordered)
{
    struct span times = extent_between(last, last, is_ordered);
    times.earliest[0] = '\0';
    return times;
}

/* A listing can show a new file without a new one before it. */
static bool is_followed(const char *directory, const struct audit_tail *tail)
{
    struct audit_file next = tail->file;
    next.first_seq = tail->head.seq + 1;
    struct opening opening = extent_opening(directory, &next, true);
    return !opening.is_gone && !opening.is_empty && opening.seq == next.first_seq;
}

/* An end that cannot be read is damage, which the search has met if the file is in its period. */
static void check_joint(struct gaps *gaps, struct audit_file *before, struct span its_times,
                        const struct opening *opening)
{
    int64_t last = opening->after >= 0 ? opening->after : opening->first;
    struct span around = extent_between(last, last, opening->is_ordered);
    span_widen(&around, &its_times);
    struct audit_tail tail;
    struct error ignored;
    if (!span_meets(&around, gaps->wanted) ||
        !audit_files_read_tail(gaps->directory, (struct audit_files){before, 1}, false, &tail,
                               &ignored) ||
        tail.head.seq + 1 >= opening->seq || is_followed(gaps->directory, &tail)) {
        return;
    }
    int64_t first = audit_seconds(view_of(tail.head.time));
    gaps_report(gaps, before->chain, tail.head.seq, opening->seq,
                extent_between(first, last, opening->is_ordered));
}

static void check_start(struct gaps *gaps, const char *chain, const struct opening *opening)
{
    if (opening->after < 0 || opening->after >= gaps->expired_before) {
        gaps_report(
            gaps, chain, 0, opening->seq,
            up_to(opening->after >= 0 ? opening->after : opening->first, opening->is_ordered));
    }
}

/* Only the joints beside the period are looked at. Where a file has gone since the listing,
 * retention is at work, and the chain starts after it. */
static void check_chain(struct gaps *gaps, struct audit_files chain)
{
    bool has_period = gaps->wanted.since || gaps->wanted.until;
    struct audit_file *before = NULL;
    struct span times_before = SPAN_ALWAYS;
    for (size_t i = 0; i < chain.count; i++) {
        struct span times = has_period ? extent_of_file(gaps->directory, chain, i) : SPAN_ALWAYS;
        struct span around = times;
        span_widen(&around, &times_before);
        if (!before || span_meets(&around, gaps->wanted)) {
            struct opening opening = extent_opening(gaps->directory, &chain.files[i], true);
            if (opening.is_gone || (opening.is_empty && i + 1 < chain.count)) {
                before = opening.is_gone ? NULL : before;
                continue;
            }
            if (before) {
                check_joint(gaps, before, times_before, &opening);
            } else {
                check_start(gaps, chain.files->chain, &opening);
            }
        }
        before = &chain.files[i];
        times_before = times;
    }
}

/* A chain's end leaves no hole in the numbers. But a file that was renamed, as logrotate does,
 * still has its number in its name. */
static void check_renamed(struct gaps *gaps, const struct audit_files *list, const char *name)
{
    const char *suffix = strstr(name, SUFFIX);
    char original[NAME_MAX + 1];
    snprintf(original, sizeof original, "%.*s", suffix ? (int)(suffix + strlen(SUFFIX) - name) : 0,
             name);
    struct audit_file file;
    if (audit_file_parse_name(name, &file) || !audit_file_parse_name(original, &file) ||
        !holds_signatures(file.chain)) {
        return;
    }
    struct audit_files chain = audit_files_find(list, file.chain);
    struct audit_tail tail = {0};
    struct error ignored;
    if (chain.count > 0 && chain.files[chain.count - 1].first_seq > file.first_seq) {
        return;
    }
    if (chain.count > 0) {
        audit_files_read_tail(gaps->directory, chain, false, &tail, &ignored);
    }
    int64_t first = audit_seconds(view_of(tail.head.time));
    struct span times = extent_between(first, first, false);
    strcpy(times.latest, "~");
    if (tail.head.seq < file.first_seq && span_meets(&times, gaps->wanted)) {
        struct error text;
        error_set(&text, "%s lacks its records from %" PRId64 " on, which may be in %s", file.chain,
                  file.first_seq, name);
        gaps->query->note(text.text);
        gaps->count++;
    }
}

bool gaps_find(struct gaps *gaps, struct error *error)
{
    struct audit_files list;
    bool ok = audit_files_list(gaps->directory, &list, error);
    for (size_t i = 0; ok && i < list.count; i += audit_files_of_chain(&list, i).count) {
        if (holds_signatures(list.files[i].chain)) {
            check_chain(gaps, audit_files_of_chain(&list, i));
        }
    }
    DIR *stream = ok ? opendir(gaps->directory) : NULL;
    for (const struct dirent *entry = stream ? readdir(stream) : NULL; entry;
         entry = readdir(stream)) {
        check_renamed(gaps, &list, entry->d_name);
    }
    if (stream) {
        closedir(stream);
    }
    ok = ok &&
         (list.count > 0 || FAIL(error, "%.400s holds no log; is it mounted?", gaps->directory));
    if (ok && !audit_files_have_custodian(&list) && gaps->count == 0) {
        gaps->query->note(AUDIT_NO_CUSTODIAN);
    }
    audit_files_free(&list);
    return ok;
}
