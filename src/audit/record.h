/* One line of the log. Its frame is always spelled the same, which is what lets it be hashed as
 * bytes and read at the speed of the disk:
 *   {"version":1,"chain":"..","seq":N,"prev":"..","time":"..","event":".." MEMBERS ,"hash":".."} */
#pragma once

#include "stirvault/audit.h"

#define RECORD_NO_HASH "0000000000000000000000000000000000000000000000000000000000000000"

/* Views into the line. */
struct record {
    struct view line;
    struct view chain;
    int64_t seq;
    struct view prev;
    struct view time;
    struct view event;
    struct view hashed; /* all that comes before the hash member */
    struct view hash;
};

/* Appends the line that follows `*head`, with its line end, and makes that the head. The second
 * gives it the head's time, instead of the clock's. */
void record_write(struct buffer *out, struct audit_head *head, const char *event,
                  struct view members);
void record_write_again(struct buffer *out, struct audit_head *head, const char *event,
                        struct view members);

/* `line` has no line end. */
bool record_parse(struct view line, struct record *record, struct error *error);
bool record_check_hash(const struct record *record, struct error *error);
/* Whether the line is a record, and matches its own hash. */
bool record_is_sound(struct view line);
bool record_to_head(const struct record *record, struct audit_head *head);
