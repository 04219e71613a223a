/* Sends a node's records to the warehouse. Any number may run at once. Every call blocks. */
#pragma once

#include "stirvault/warehouse.h"

#include <stdatomic.h>

enum ship_news {
    SHIP_DAMAGE,     /* a line is no record; it is shipped all the same */
    SHIP_UNREADABLE, /* a file cannot be shipped whole */
    SHIP_FORK,       /* the warehouse has other records with the same numbers */
    SHIP_LOSS,       /* the warehouse has lost what it had, which is sent again */
};

struct shipper_orders {
    struct warehouse *warehouse;
    const struct config_audit *audit;
    const char *record_file; /* may be null */
    const atomic_bool *stop;
    void (*tell)(enum ship_news news, const char *text, void *context);
    void *context;
};

struct shipper;

/* All that the orders point to must outlast it. Null without memory. */
struct shipper *shipper_new(const struct shipper_orders *orders);
/* Accepts null. */
void shipper_free(struct shipper *shipper);

/* Ships all that has been written so far. It fails if the warehouse does, at `stop`, or, having
 * shipped, if its notes cannot be written; trouble with a file is told instead. After a failure,
 * call it again. */
bool shipper_run(struct shipper *shipper, struct error *error);

/* The lines that it found missing from the warehouse, sent, and then found there. */
int64_t shipper_count(const struct shipper *shipper);

/* Whether the warehouse answers, and then whether it has the tables. It changes nothing. */
bool shipper_try(struct warehouse *warehouse, bool *has_tables, struct error *error);
