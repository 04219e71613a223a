/* `treatment` and `do-not-originate`. */
#pragma once

#include "stirvault/number_table.h"
#include "stirvault/verdict.h"

/* In the records and the metrics, that list stands as a rule of this name. */
#define DO_NOT_ORIGINATE "do-not-originate"

/* Both are null if there is no such list. Its file is for roster.h to read. */
struct config_dno {
    struct number_table *numbers; /* not closed: it has the entries as they were written */
    const char *numbers_file;
};

enum rule_action {
    RULE_REJECT,
    RULE_CONTINUE,
    RULE_COUNT, /* and leave the decision to the rules that follow */
};

/* A condition that is not given is null, and holds. */
struct config_rule {
    const char *name;
    const char **spcs;
    size_t spcs_count;
    char *levels;
    size_t levels_count;
    const char **verstats;
    size_t verstats_count;
    enum cause *causes;
    size_t causes_count;
    struct number_table *from;
    struct number_table *to;
    enum rule_action action;
};

struct config_treatment {
    const char *redress; /* as a 603+ gives it: "url=...", "tel=..." or "email=..." */
    const char *location;
    struct config_rule *rules;
    size_t rules_count;
};
