#include "audit_table.h"

const char AUDIT_TABLE_SQL[] =
    "CREATE TABLE IF NOT EXISTS " AUDIT_TABLE " ("
    "node String, chain String, seq UInt64, hash String, time DateTime, event String, "
    "orig String, dest Array(String), diverted String, origid String, record String"
    ") ENGINE = ReplacingMergeTree() PARTITION BY toYYYYMM(time) "
    "ORDER BY (node, chain, seq, hash) SETTINGS index_granularity = 1024";
