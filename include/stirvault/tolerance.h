/* Departures from the standards that real signers make, and that do not change a verdict. */
#pragma once

enum tolerance {
    TOLERATED_NO_ALG_PARAMETER = 1 << 0,
    TOLERATED_NO_PPT_PARAMETER = 1 << 1,
    TOLERATED_QUOTED_PARAMETER = 1 << 2,
    TOLERATED_UNKNOWN_PARAMETER = 1 << 3,
    TOLERATED_UNCANONICAL_JSON = 1 << 4,
    TOLERATED_EXTRA_CLAIM = 1 << 5,
    TOLERATED_TEXT_IAT = 1 << 6,
    TOLERATED_UNCANONICAL_NUMBER = 1 << 7,
    TOLERATED_SINGLE_DEST = 1 << 8,
    TOLERATED_OPAQUE_ORIGID = 1 << 9,
    TOLERATED_FRACTIONAL_IAT = 1 << 10,
    TOLERATED_OLDER_RICH_DATA = 1 << 11,
    TOLERATED_LAST = TOLERATED_OLDER_RICH_DATA,
};

const char *tolerance_text(enum tolerance tolerance);
