/* The narrow columns that ClickHouse derives from each row of the audit table. A search scans these
 * numbers, and reads text only where one of them matches. */
#pragma once

/* Around an expression, the 32 bits that stand for its text. */
#define KEY_OPEN "toUInt32(bitShiftRight(cityHash64("
#define KEY_CLOSE "), 32))"

/* 0 for a line that was shipped damaged, which is filed under another hash than it ends with. */
#define CHAIN_KEY "if(substring(record, -66, 64) = hash, cityHash64(concat(node, ' ', chain)), 0)"
#define ORIG_KEY KEY_OPEN "orig" KEY_CLOSE
#define DEST_KEY KEY_OPEN "dest[1]" KEY_CLOSE
#define MORE_DESTS "length(dest) > 1"
#define DIVERTED_KEY KEY_OPEN "diverted" KEY_CLOSE
#define ORIGID_KEY KEY_OPEN "lower(origid)" KEY_CLOSE

/* Whether a search would find the row by what its text says. */
#define KEYS_AGREE                                                                    \
    "(chain_key = " CHAIN_KEY " AND orig_key = " ORIG_KEY " AND dest_key = " DEST_KEY \
    " AND more_dests = (" MORE_DESTS ") AND diverted_key = " DIVERTED_KEY             \
    " AND origid_key = " ORIGID_KEY ")"
