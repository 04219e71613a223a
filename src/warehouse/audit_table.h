/* The table of audit records. A row is known by its node, chain, seq and hash, so a record that is
 * sent twice merges into one, and a rewritten one stands beside the original. */
#pragma once

#define AUDIT_TABLE "audit_records"

/* What an INSERT gives, in this order. `seq` is a UInt64, `time` a DateTime and `dest` an array;
 * the others are String. The parties and the origid are empty but in a `sign` record, and `record`
 * is the line's exact bytes, without its line feed. */
#define AUDIT_COLUMNS "node, chain, seq, hash, time, event, orig, dest, diverted, origid, record"

extern const char AUDIT_TABLE_SQL[];
