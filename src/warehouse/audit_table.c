#include "audit_table.h"

#include "audit_keys.h"

/* A search reads a whole granule of records for each match, so granules are small. */
const char AUDIT_TABLE_SQL[] =
    "CREATE TABLE IF NOT EXISTS " AUDIT_TABLE " ("
    "node String, chain String, seq UInt64, hash String, time DateTime('UTC'), event String, "
    "orig String, dest Array(String), diverted String, origid String, record String, "
    "chain_key UInt64 MATERIALIZED " CHAIN_KEY ", "
    "orig_key UInt32 MATERIALIZED " ORIG_KEY ", "
    "dest_key UInt32 MATERIALIZED " DEST_KEY ", "
    "more_dests UInt8 MATERIALIZED " MORE_DESTS ", "
    "diverted_key UInt32 MATERIALIZED " DIVERTED_KEY ", "
    "origid_key UInt32 MATERIALIZED " ORIGID_KEY
    ") ENGINE = ReplacingMergeTree() PARTITION BY toYYYYMM(time) "
    "ORDER BY (node, chain, seq, hash) SETTINGS index_granularity = 256";
