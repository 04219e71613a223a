#include "stirvault/tolerance.h"

const char *tolerance_text(enum tolerance tolerance)
{
    switch (tolerance) {
    case TOLERATED_NO_ALG_PARAMETER:
        return "there is no 'alg' parameter";
    case TOLERATED_NO_PPT_PARAMETER:
        return "there is no 'ppt' parameter";
    case TOLERATED_QUOTED_PARAMETER:
        return "the 'ppt' or 'alg' parameter is quoted";
    case TOLERATED_UNKNOWN_PARAMETER:
        return "there is an unknown parameter";
    case TOLERATED_UNCANONICAL_JSON:
        return "the JSON is not canonical: unsorted, spaced, escaped or padded";
    case TOLERATED_EXTRA_CLAIM:
        return "there are extra claims, which are not judged";
    case TOLERATED_TEXT_IAT:
        return "'iat' is a string, not a number";
    case TOLERATED_UNCANONICAL_NUMBER:
        return "a number in the claims has a '+', separators or parameters";
    case TOLERATED_SINGLE_DEST:
        return "'dest.tn' is a string, not a list";
    case TOLERATED_OPAQUE_ORIGID:
        return "'origid' is not a UUID";
    case TOLERATED_FRACTIONAL_IAT:
        return "'iat' has a fraction of a second";
    case TOLERATED_OLDER_RICH_DATA:
        return "the rich call data is in a form from before RFC 9795";
    }
    return "";
}
