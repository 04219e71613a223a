/* What the readers of the audit table share. */
#pragma once

#include "audit_keys.h"
#include "audit_table.h"
#include "client.h"

/* The most rows with their records that one answer should have. */
#define SELECT_PAGE 4096

/* What select_take_row reads. */
#define SELECT_ROW AUDIT_COLUMNS ", " KEYS_AGREE

#define SELECT_CUT_SHORT "the warehouse's answer is not what was asked for"

/* Views into an answer. */
struct selected {
    struct view columns; /* all that was inserted, in RowBinary */
    struct view node;
    struct view chain;
    uint64_t seq;
    struct view hash;
    uint64_t time;
    struct view record;
    bool keys_agree;
};

/* Runs `sql`, which it frees, and replaces `answer` with the rows in RowBinary. */
bool select_run(struct warehouse *warehouse, struct buffer *sql, struct buffer *answer,
                struct error *error);

/* False if the rows are cut short. */
bool select_take_row(struct view *rows, struct selected *row);
bool select_take_numbers(struct view *rows, uint64_t *numbers, size_t count);

/* What is wrong with the row, as words to follow "record N"; or null. */
const char *select_find_fault(const struct selected *row);
