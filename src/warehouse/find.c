/* A traceback over the fleet. One scan of the keys lists the seconds and numbers of the matches,
 * and their records are then fetched by the primary key, a few seconds' worth at a time. */
#include "stirvault/warehouse_reader.h"

#include "reach.h"
#include "select.h"

#include <inttypes.h>
#include <sys/param.h>

#define CANDIDATES_MAX 262144

/* Oldest first, and no two rows that differ in their record rank the same. */
#define RANK_REST "visitParamExtractString(record, 'time'), cityHash64(record)"
#define RANK                                                                            \
    "toUInt32(time), visitParamExtractString(record, 'time'), node, chain, seq, hash, " \
    "cityHash64(record)"

enum {
    CANDIDATE_TIME,
    CANDIDATE_SEQ,
    CANDIDATE_FIELDS
};
#define CANDIDATE_SIZE (CANDIDATE_FIELDS * sizeof(uint64_t))

struct search {
    struct warehouse *warehouse;
    const struct audit_query *query;

    struct buffer page;
    struct buffer rank;  /* that of the last row met, in SQL */
    struct buffer shown; /* the columns of the last row shown, which its doubles follow */
    size_t faults;
    bool stopped;
};

static void add_between(struct buffer *sql, const char *before, const char *text, const char *after)
{
    buffer_add_text(sql, before);
    sql_add_text(sql, view_of(text));
    buffer_add_text(sql, after);
}

static void add_seconds(struct buffer *sql, struct seconds seconds)
{
    buffer_printf(sql, "time >= toDateTime(%" PRId64 ") AND time <= toDateTime(%" PRId64 ")",
                  seconds.first, seconds.last);
}

/* What every match meets, and little else. Only the sharpest condition is worth a scan. */
static void add_keys(struct buffer *sql, const struct audit_query *query, struct seconds seconds)
{
    if (query->origid) {
        add_between(sql, "origid_key = " KEY_OPEN "lower(", query->origid, ")" KEY_CLOSE);
    } else if (query->number) {
        add_between(sql, "more_dests OR orig_key = " KEY_OPEN, query->number, KEY_CLOSE);
        add_between(sql, " OR dest_key = " KEY_OPEN, query->number, KEY_CLOSE);
        add_between(sql, " OR diverted_key = " KEY_OPEN, query->number, KEY_CLOSE);
    } else {
        add_seconds(sql, seconds);
    }
}

static void add_conditions(struct buffer *sql, const struct audit_query *query,
                           struct seconds seconds)
{
    add_seconds(sql, seconds);
    buffer_add_text(sql, " AND event = 'sign'");
    if (query->origid) {
        add_between(sql, " AND lower(origid) = lower(", query->origid, ")");
    }
    if (query->number) {
        add_between(sql, " AND (orig = ", query->number, "");
        add_between(sql, " OR diverted = ", query->number, "");
        add_between(sql, " OR has(dest, ", query->number, "))");
    }
}

/* Only custodians sign, and the report of reach covers no other chain. */
static const char *find_fault(const struct selected *row)
{
    const char *fault = select_find_fault(row);
    return fault || view_starts_with(row->chain, AUDIT_KIND_CUSTODIAN)
               ? fault
               : "is a signature outside a custodian's chain";
}

static void judge_row(struct search *search, const struct selected *row)
{
    const char *fault = find_fault(row);
    if (fault) {
        struct error text;
        error_set(&text, "%.*s: %.*s: record %" PRIu64 " %s, and is not shown", VIEW_ARG(row->node),
                  VIEW_ARG(row->chain), row->seq, fault);
        search->query->note(text.text);
        search->faults++;
    } else if (!view_equal(row->columns, buffer_view(&search->shown))) {
        buffer_truncate(&search->shown, 0);
        buffer_add(&search->shown, row->columns);
        search->stopped = !search->query->found(row->node, row->record, search->query->context);
    }
}

static void keep_rank(struct buffer *rank, const struct selected *row, struct view time,
                      uint64_t digest)
{
    buffer_truncate(rank, 0);
    buffer_printf(rank, "%" PRIu64, row->time);
    const struct view texts[] = {time, row->node, row->chain};
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        buffer_add_text(rank, ", ");
        sql_add_text(rank, texts[i]);
    }
    buffer_printf(rank, ", %" PRIu64 ", ", row->seq);
    sql_add_text(rank, row->hash);
    buffer_printf(rank, ", %" PRIu64, digest);
}

/* It leaves `rank` empty unless there may be a further page. */
static bool take_page(struct search *search, struct error *error)
{
    struct view rows = buffer_view(&search->page);
    buffer_truncate(&search->rank, 0);
    for (size_t count = 1; rows.len > 0 && !search->stopped; count++) {
        struct selected row;
        struct view time;
        uint64_t digest = 0;
        if (!select_take_row(&rows, &row) || !row_take_text(&rows, &time) ||
            !row_take_integer(&rows, 8, &digest)) {
            return FAIL(error, SELECT_CUT_SHORT);
        }
        judge_row(search, &row);
        if (count == SELECT_PAGE) {
            keep_rank(&search->rank, &row, time, digest);
        }
    }
    return !(search->rank.failed || search->shown.failed) || FAIL(error, "out of memory");
}

/* The matches of those seconds. `seqs` lists their numbers, unless it is empty. */
static bool fetch(struct search *search, struct seconds seconds, struct view seqs,
                  struct error *error)
{
    bool ok = true;
    do {
        struct buffer sql = {0};
        buffer_add_text(&sql,
                        "SELECT " SELECT_ROW ", " RANK_REST " FROM " AUDIT_TABLE " PREWHERE ");
        if (seqs.len > 0) {
            buffer_printf(&sql, "seq IN (%.*s) AND ", VIEW_ARG(seqs));
        }
        add_conditions(&sql, search->query, seconds);
        if (search->rank.len > 0) {
            buffer_printf(&sql, " WHERE (" RANK ") > (%s)", search->rank.data);
        }
        buffer_printf(&sql, " ORDER BY " RANK " LIMIT %d", SELECT_PAGE);
        ok = select_run(search->warehouse, &sql, &search->page, error) && take_page(search, error);
    } while (ok && search->rank.len > 0 && !search->stopped);
    return ok;
}

/* Takes whole seconds, until they fill half a page, and lists their numbers unless too many. */
static struct seconds take_window(struct view *candidates, struct buffer *seqs)
{
    struct seconds window = {0};
    struct view rest = *candidates;
    size_t listed = 0;
    uint64_t next[CANDIDATE_FIELDS];
    buffer_truncate(seqs, 0);
    for (size_t count = 0; select_take_numbers(&rest, next, CANDIDATE_FIELDS); count++) {
        int64_t time = (int64_t)next[CANDIDATE_TIME];
        window = count == 0 ? (struct seconds){time, time} : window;
        if (time != window.last && count >= SELECT_PAGE / 2) {
            break;
        }
        window.last = time;
        *candidates = rest;
        if (++listed <= 2 * SELECT_PAGE) {
            buffer_printf(seqs, "%s%" PRIu64, count > 0 ? "," : "", next[CANDIDATE_SEQ]);
        }
    }
    buffer_truncate(seqs, listed <= 2 * SELECT_PAGE ? seqs->len : 0);
    return window;
}

/* Goes through the first matches of `*left`, and takes their seconds off it. */
static bool search_some(struct search *search, struct seconds *left, struct error *error)
{
    struct buffer sql = {0};
    struct buffer answer = {0};
    struct buffer seqs = {0};
    buffer_add_text(&sql, "SELECT toUInt64(toUInt32(time)), seq FROM " AUDIT_TABLE " PREWHERE ");
    add_keys(&sql, search->query, *left);
    buffer_add_text(&sql, " WHERE ");
    add_conditions(&sql, search->query, *left);
    buffer_printf(&sql, " ORDER BY time LIMIT %d", CANDIDATES_MAX);
    bool ok = select_run(search->warehouse, &sql, &answer, error) &&
              (answer.len % CANDIDATE_SIZE == 0 || FAIL(error, SELECT_CUT_SHORT));
    bool has_more = answer.len == CANDIDATES_MAX * CANDIDATE_SIZE;
    for (struct view candidates = buffer_view(&answer);
         ok && candidates.len > 0 && !search->stopped;) {
        struct seconds window = take_window(&candidates, &seqs);
        /* The limit may have cut the last second short. */
        bool is_listed = !seqs.failed && (candidates.len > 0 || !has_more);
        ok = fetch(search, window, is_listed ? buffer_view(&seqs) : view_of(""), error);
        left->first = window.last + 1;
    }
    left->first = has_more ? left->first : left->last + 1;
    buffer_free(&answer);
    buffer_free(&seqs);
    return ok;
}

/* A bound is a date or a whole second; `rest` makes a time of a date. */
static int64_t seconds_of(const char *bound, const char *rest, int64_t otherwise)
{
    struct error text;
    int64_t seconds = otherwise;
    if (bound) {
        error_set(&text, "%s%sZ", bound, view_contains(view_of(bound), 'T') ? "" : rest);
        clock_parse(text.text, &seconds);
    }
    return seconds;
}

bool warehouse_find(struct warehouse *warehouse, const struct audit_query *query,
                    struct error *error)
{
    struct seconds period = {seconds_of(query->since, "T00:00:00", 0),
                             seconds_of(query->until, "T23:59:59", INT64_MAX)};
    struct search search = {warehouse, query};
    struct seconds left = {MAX(period.first, 0), MIN(period.last, UINT32_MAX)};
    size_t gaps = 0;
    /* First, so that it claims no more than the search can have seen. */
    bool ok = reach_report(warehouse, query, period, &gaps, error);
    while (ok && left.first <= left.last && !search.stopped) {
        ok = search_some(&search, &left, error);
    }
    buffer_free(&search.page);
    buffer_free(&search.rank);
    buffer_free(&search.shown);
    return ok && (search.faults + gaps == 0 ||
                  FAIL(error, "the answer may be incomplete; run 'stirvault audit verify "
                              "--warehouse' for the nodes named"));
}
