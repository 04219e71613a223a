/* One scan sums up each chain in blocks of sequence numbers. Doubled rows can make up the count of
 * a block that has holes, so its sums must be right too; a block that fails is read number by
 * number. */
#include "reach.h"

#include "select.h"

#include <inttypes.h>
#include <sys/param.h>

#define DAY 86400
/* For a clock that was stepped while the missing records were written. */
#define SLACK_SECONDS 120

#define ENDS "toUInt64(toUInt32(min(time))), toUInt64(toUInt32(max(time)))"

enum {
    KEY,
    FIRST,
    LAST,
    EARLIEST,
    LATEST,
    COUNT,
    SUM,
    SQUARES,
    BLOCK_FIELDS
};

struct survey {
    struct warehouse *warehouse;
    const struct audit_query *query;
    struct seconds period;
    struct buffer blocks; /* by chain, and then in order */
    size_t gaps;
};

struct chain {
    uint64_t key;
    struct view node;
    struct view name;
    struct view after; /* what its first record gives as the time of the one before, if anything */
    uint64_t end;      /* the time of its last record */
    uint64_t seq;      /* the last that has been met */
    struct seconds times; /* of that one, or of its block */
    uint64_t first_fork;  /* of the numbers that two records have; 0 if none */
    uint64_t last_fork;
};

static bool touches(const struct survey *survey, struct seconds times)
{
    return survey->query->read_all || (times.first - SLACK_SECONDS <= survey->period.last &&
                                       times.last + SLACK_SECONDS >= survey->period.first);
}

static void add_chain(struct buffer *sql, const struct chain *chain)
{
    buffer_add_text(sql, " FROM " AUDIT_TABLE " WHERE node = ");
    sql_add_text(sql, chain->node);
    buffer_add_text(sql, " AND chain = ");
    sql_add_text(sql, chain->name);
    buffer_add_text(sql, " AND chain_key != 0");
}

/* Goes on to a record, and reports what lies between it and the last. */
static void step(struct survey *survey, struct chain *chain, uint64_t seq, struct seconds times)
{
    struct seconds between = {MIN(chain->times.last, times.first),
                              MAX(chain->times.last, times.first)};
    if (seq > chain->seq + 1 && touches(survey, between)) {
        struct error text;
        error_set(&text,
                  "%.*s: the copy of %.*s lacks records %" PRIu64 " to %" PRIu64
                  ", from between %s and %s",
                  VIEW_ARG(chain->node), VIEW_ARG(chain->name), chain->seq + 1, seq - 1,
                  chain->seq > 0 ? clock_format(between.first).text : "its start",
                  clock_format(between.last).text);
        survey->query->note(text.text);
        survey->gaps++;
    }
    chain->seq = seq;
    chain->times = times;
}

/* The sums wrap around alike here and in ClickHouse. */
static bool is_intact(const uint64_t block[BLOCK_FIELDS])
{
    uint64_t first = block[FIRST];
    uint64_t count = block[LAST] - block[FIRST] + 1;
    uint64_t steps = count * (count - 1) / 2;
    return block[COUNT] == count && block[SUM] == count * first + steps &&
           block[SQUARES] ==
               count * first * first + 2 * first * steps + steps * (2 * count - 1) / 3;
}

static bool read_block(struct survey *survey, struct chain *chain,
                       const uint64_t block[BLOCK_FIELDS], struct error *error)
{
    struct buffer sql = {0};
    struct buffer answer = {0};
    buffer_add_text(&sql, "SELECT seq, " ENDS ", toUInt64(min(hash) != max(hash))");
    add_chain(&sql, chain);
    buffer_printf(&sql, " AND seq >= %" PRIu64 " AND seq <= %" PRIu64 " GROUP BY seq ORDER BY seq",
                  block[FIRST], block[LAST]);
    bool ok = select_run(survey->warehouse, &sql, &answer, error);
    uint64_t row[4];
    for (struct view rows = buffer_view(&answer);
         ok && select_take_numbers(&rows, row, ARRAY_LEN(row));) {
        step(survey, chain, row[0], (struct seconds){(int64_t)row[1], (int64_t)row[2]});
        if (row[3] && touches(survey, chain->times)) {
            chain->first_fork = chain->first_fork > 0 ? chain->first_fork : row[0];
            chain->last_fork = row[0];
        }
    }
    buffer_free(&answer);
    return ok;
}

/* Whether a `prune` record of the node lets what is that old be gone. */
static bool find_prune(struct survey *survey, const struct chain *chain, int64_t time, bool *found,
                       struct error *error)
{
    struct buffer sql = {0};
    struct buffer answer = {0};
    buffer_add_text(&sql, "SELECT " SELECT_ROW " FROM " AUDIT_TABLE
                          " PREWHERE event = 'prune' WHERE node = ");
    sql_add_text(&sql, chain->node);
    buffer_printf(&sql, " AND time <= toDateTime(%" PRId64 ") ORDER BY time DESC LIMIT 1",
                  clock_unix());
    bool ok = select_run(survey->warehouse, &sql, &answer, error);
    struct view rows = buffer_view(&answer);
    struct selected row;
    *found = ok && select_take_row(&rows, &row) && !select_find_fault(&row) &&
             time < audit_seconds(audit_member(row.record, "before"));
    buffer_free(&answer);
    return ok;
}

/* Passes over what retention took before it could be shipped. */
static bool excuse_start(struct survey *survey, struct chain *chain,
                         const uint64_t block[BLOCK_FIELDS], struct error *error)
{
    int64_t after = audit_seconds(chain->after);
    after = after >= 0 ? after : (int64_t)block[EARLIEST];
    int64_t days = survey->query->retention_days;
    bool excused = block[FIRST] <= 1 || !touches(survey, (struct seconds){0, after}) ||
                   (days > 0 && after < clock_unix() - days * DAY);
    bool ok = excused || find_prune(survey, chain, after, &excused, error);
    chain->seq = excused && block[FIRST] > 0 ? block[FIRST] - 1 : 0;
    return ok;
}

/* One record from a clock that ran ahead must not make a lagging copy look up to date. */
static void report_chain(const struct survey *survey, const struct chain *chain,
                         struct seconds reach)
{
    struct error text;
    bool ends_earlier = chain->end < (uint64_t)reach.last;
    error_set(&text, "%.*s: the copy of %.*s reaches from %s to %s%s%s", VIEW_ARG(chain->node),
              VIEW_ARG(chain->name), clock_format(reach.first).text, clock_format(reach.last).text,
              ends_earlier ? ", but its last record is from " : "",
              ends_earlier ? clock_format((int64_t)chain->end).text : "");
    survey->query->note(text.text);
    if (chain->first_fork > 0) {
        error_set(&text,
                  "%.*s: the copy of %.*s has two histories within records %" PRIu64 " to %" PRIu64
                  ", so a match among them may be forged; run 'stirvault audit verify --warehouse'",
                  VIEW_ARG(chain->node), VIEW_ARG(chain->name), chain->first_fork,
                  chain->last_fork);
        survey->query->note(text.text);
    }
}

static bool survey_chain(struct survey *survey, struct chain *chain, struct error *error)
{
    struct seconds reach = {INT64_MAX, 0};
    uint64_t block[BLOCK_FIELDS];
    bool ok = true;
    for (struct view rows = buffer_view(&survey->blocks);
         ok && select_take_numbers(&rows, block, BLOCK_FIELDS);) {
        if (block[KEY] != chain->key) {
            continue;
        }
        struct seconds times = {(int64_t)block[EARLIEST], (int64_t)block[LATEST]};
        ok = reach.first != INT64_MAX || excuse_start(survey, chain, block, error);
        reach = (struct seconds){MIN(reach.first, times.first), MAX(reach.last, times.last)};
        step(survey, chain, block[FIRST], times);
        ok = ok && (is_intact(block) || !touches(survey, times) ||
                    read_block(survey, chain, block, error));
        chain->seq = block[LAST];
    }
    if (ok) {
        report_chain(survey, chain, reach);
    }
    return ok;
}

static bool list_blocks(struct survey *survey, struct error *error)
{
    struct buffer sql = {0};
    buffer_add_text(&sql,
                    "SELECT any(chain_key) AS owner, min(seq) AS low, max(seq), " ENDS
                    ", count(), sum(seq), sum(seq * seq) FROM " AUDIT_TABLE
                    " GROUP BY bitXor(chain_key, bitShiftRight(seq, 16)) ORDER BY owner, low");
    return select_run(survey->warehouse, &sql, &survey->blocks, error);
}

/* The scan read no text, so the names come from each chain's first and last records. */
static bool list_chains(const struct survey *survey, struct buffer *answer, struct error *error)
{
    struct buffer sql = {0};
    struct buffer firsts = {0};
    buffer_add_text(&sql, "SELECT any(chain_key), node, chain, "
                          "argMin(visitParamExtractString(record, 'after'), seq), "
                          "toUInt32(argMax(time, seq)) FROM " AUDIT_TABLE " PREWHERE seq IN (0");
    uint64_t block[BLOCK_FIELDS];
    uint64_t key = 0;
    uint64_t last = 0;
    for (struct view rows = buffer_view(&survey->blocks);
         select_take_numbers(&rows, block, BLOCK_FIELDS); key = block[KEY]) {
        if (block[KEY] != key) {
            buffer_printf(&sql, ",%" PRIu64 ",%" PRIu64, last, block[FIRST]);
            buffer_printf(&firsts, ",%" PRIu64, block[KEY]);
        }
        last = block[LAST];
    }
    buffer_printf(&sql, ",%" PRIu64, last);
    buffer_printf(&sql,
                  ") AND chain_key IN (1%.*s) AND chain LIKE '" AUDIT_KIND_CUSTODIAN "%%' "
                  "GROUP BY node, chain ORDER BY node, chain",
                  VIEW_ARG(buffer_view(&firsts)));
    sql.failed |= firsts.failed;
    buffer_free(&firsts);
    return select_run(survey->warehouse, &sql, answer, error);
}

bool reach_report(struct warehouse *warehouse, const struct audit_query *query,
                  struct seconds period, size_t *gaps, struct error *error)
{
    const struct config_warehouse *settings = warehouse_settings(warehouse);
    struct survey survey = {warehouse, query, period};
    struct buffer chains = {0};
    bool ok =
        list_blocks(&survey, error) && list_chains(&survey, &chains, error) &&
        (chains.len > 0 ||
         FAIL(error, "the database %s at %s holds no custodian's records; has any been shipped?",
              settings->database, settings->url));
    for (struct view rows = buffer_view(&chains); ok && rows.len > 0;) {
        struct chain chain = {0};
        ok = row_take_integer(&rows, 8, &chain.key) && row_take_text(&rows, &chain.node) &&
                     row_take_text(&rows, &chain.name) && row_take_text(&rows, &chain.after) &&
                     row_take_integer(&rows, 4, &chain.end)
                 ? survey_chain(&survey, &chain, error)
                 : FAIL(error, SELECT_CUT_SHORT);
    }
    *gaps = survey.gaps;
    buffer_free(&chains);
    buffer_free(&survey.blocks);
    return ok;
}
