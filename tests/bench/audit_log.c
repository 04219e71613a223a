/* For `scripts/bench audit`.
 *   audit-log write DIR RECORDS STEP-MS   one chain from 2024-01-01, with true hashes and no seals
 *   audit-log compress DIR                runs a custodian's compressor until it is killed */
#include "stirvault/audit_compress.h"
#include "stirvault/clock.h"
#include "stirvault/digest.h"
#include "stirvault/encoding.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHAIN "custodian-bench-1"
#define START_MS INT64_C(1704067200000)
#define DAY_MS 86400000
#define FILE_BYTES (256L * 1024 * 1024)

struct chain {
    FILE *file;
    long size;
    int64_t seq;
    char hash[65];
    char time[32];
    struct buffer line;
};

static uint64_t next_random(void)
{
    static uint64_t state = 88172645463325252;
    state ^= state << 13;
    state ^= state >> 7;
    return state ^= state << 17;
}

static void begin_record(struct chain *chain, int64_t ms, const char *event)
{
    snprintf(chain->time, sizeof chain->time, "%.19s.%03dZ", clock_format(ms / 1000).text,
             (int)(ms % 1000));
    buffer_truncate(&chain->line, 0);
    buffer_printf(&chain->line,
                  "{\"version\":1,\"chain\":\"" CHAIN "\",\"seq\":%" PRId64
                  ",\"prev\":\"%s\",\"time\":\"%s\",\"event\":\"%s\"",
                  ++chain->seq, chain->hash, chain->time, event);
}

static bool end_record(struct chain *chain)
{
    struct digest digest = {{0}};
    bool ok = digest_compute(buffer_view(&chain->line), &digest);
    hex_write(chain->hash, digest_view(&digest));
    buffer_printf(&chain->line, ",\"hash\":\"%s\"}\n", chain->hash);
    chain->size += (long)chain->line.len;
    return ok && fwrite(chain->line.data, chain->line.len, 1, chain->file) == 1;
}

static void add_uuid(struct buffer *line)
{
    unsigned parts[2] = {(unsigned)next_random(), (unsigned)next_random()};
    uint64_t rest = next_random();
    buffer_printf(line, "%08x-%04x-4%03x-8%03x-%012" PRIx64, parts[0], parts[1] >> 16,
                  parts[1] & 0xfff, (unsigned)(rest & 0xfff), rest >> 16);
}

static bool add_signature(struct chain *chain, int64_t ms)
{
    uint64_t noise[10];
    for (size_t i = 0; i < ARRAY_LEN(noise); i++) {
        noise[i] = next_random();
    }
    begin_record(chain, ms, "sign");
    buffer_add_text(&chain->line, ",\"client\":\"sbc\",\"request_id\":\"");
    add_uuid(&chain->line);
    buffer_printf(&chain->line,
                  "\",\"credential\":\"carrier\",\"header\":{\"alg\":\"ES256\",\"ppt\":\"shaken\","
                  "\"typ\":\"passport\",\"x5u\":\"https://cr.example.net/a.pem\"},\"claims\":{"
                  "\"attest\":\"A\",\"dest\":{\"tn\":[\"1%" PRIu64 "\"]},\"iat\":%" PRId64
                  ",\"orig\":{\"tn\":\"1215555%04d\"},\"origid\":\"",
                  2000000000 + noise[8] % 8000000000, ms / 1000, (int)(noise[9] % 10000));
    add_uuid(&chain->line);
    buffer_add_text(&chain->line, "\"},\"signature\":\"");
    base64url_encode(&chain->line, (struct view){(const char *)noise, 64});
    buffer_add_text(&chain->line, "\"");
    return end_record(chain);
}

static bool begin_file(struct chain *chain, const char *directory, int64_t ms)
{
    char path[4096];
    char after[sizeof chain->time];
    snprintf(path, sizeof path, "%s/" CHAIN ".%012" PRId64 ".jsonl", directory, chain->seq + 1);
    bool closed = !chain->file || fclose(chain->file) == 0;
    chain->file = fopen(path, "we");
    chain->size = 0;
    if (!closed || !chain->file || chain->seq == 0) {
        return closed && chain->file;
    }
    memcpy(after, chain->time, sizeof after);
    begin_record(chain, ms, "rotate");
    buffer_printf(&chain->line, ",\"after\":\"%s\"", after);
    return end_record(chain);
}

static bool write_log(const char *directory, int64_t records, int64_t step_ms)
{
    struct chain chain = {.size = FILE_BYTES};
    memset(chain.hash, '0', sizeof chain.hash - 1);
    bool ok = true;
    for (int64_t i = 0; ok && i < records; i++) {
        int64_t ms = START_MS + i * step_ms;
        bool is_due = chain.size >= FILE_BYTES || ms % DAY_MS < step_ms;
        ok = (!is_due || begin_file(&chain, directory, ms)) && add_signature(&chain, ms);
    }
    buffer_free(&chain.line);
    return chain.file && fclose(chain.file) == 0 && ok;
}

int main(int argc, char **argv)
{
    int64_t records = 0;
    int64_t step_ms = 0;
    if (argc == 5 && strcmp(argv[1], "write") == 0 && view_to_int(view_of(argv[3]), &records) &&
        view_to_int(view_of(argv[4]), &step_ms)) {
        return write_log(argv[2], records, step_ms) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    if (argc == 3 && strcmp(argv[1], "compress") == 0) {
        audit_compress_start(
            &(struct config_audit){.dir = argv[2], .locks_dir = argv[2], .compress = true});
        pause();
    }
    return EXIT_FAILURE;
}
