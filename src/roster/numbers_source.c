#include "numbers_source.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <string.h>
#include <sys/stat.h>

#define QUICK_FILE_MAX (1024 * 1024)
#define STAMP_SECONDS 2

bool numbers_digest(const struct dial_plan *plan, struct number_table *listed, struct view about,
                    struct digest *digest)
{
    struct buffer all = {0};
    struct codec codec = {.out = &all};
    codec_view(&codec, &about);
    number_table_code(&codec, &listed);
    codec_text(&codec, &(const char *){plan->country_code});
    codec_text(&codec, &(const char *){plan->trunk_prefix});
    codec_bytes(&codec, plan->national_lengths, plan->national_lengths_count * sizeof(int64_t));
    bool ok = !all.failed && digest_compute(buffer_view(&all), digest);
    buffer_free(&all);
    return ok;
}

uint64_t numbers_stamp(const char *path, const struct dial_plan *plan, struct number_table *listed,
                       bool *is_small)
{
    struct stat status;
    uint64_t stamp = file_stamp(path);
    bool seen = stat(path, &status) == 0;
    *is_small = !seen || status.st_size <= QUICK_FILE_MAX;
    struct digest digest;
    if (!seen || clock_within(status.st_ctim.tv_sec, clock_unix(), STAMP_SECONDS) ||
        !numbers_digest(plan, listed, (struct view){(const char *)&stamp, sizeof stamp}, &digest)) {
        return 0;
    }
    memcpy(&stamp, digest.bytes, sizeof stamp);
    return stamp;
}
