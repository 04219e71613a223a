/* Shipping one file, from its mark on. The mark only saves work: it counts while the file still
 * has the marked line, and the warehouse has it too. */
#pragma once

#include "stirvault/audit_outbox.h"
#include "stirvault/shipper.h"

/* From the best to the worst. */
enum file_outcome {
    FILE_SHIPPED,
    FILE_CHANGED,    /* it must be listed again */
    FILE_UNREADABLE, /* what could be read has been shipped */
    FILE_UNMARKED,   /* likewise, but its mark could not be written */
    FILE_LOST,       /* the warehouse no longer has what was marked, and the mark is gone */
    FILE_FAILED,     /* the fault is not the file's */
};

/* `stamp` is the file's, from before this call. It adds to `*count`, and tells of damage and of
 * forks. The last four outcomes fill `error`. */
enum file_outcome ship_file(const struct shipper_orders *orders, const struct outbox_file *file,
                            uint64_t stamp, int64_t *count, struct error *error);

/* Only asks whether the warehouse has what was marked, which FILE_SHIPPED then means. */
enum file_outcome ship_file_confirm(const struct shipper_orders *orders,
                                    const struct outbox_file *file, struct error *error);
