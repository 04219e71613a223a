#include "recorder.h"

#include "stirvault/clock.h"
#include "stirvault/spool.h"

#include <inttypes.h>

#define BACKLOG_MAX (8 * 1024 * 1024)
#define TEXT_MAX 512

static void tell_of_loss(struct buffer *lines, int64_t count)
{
    buffer_printf(lines, "{\"lost\":%" PRId64 ",\"time\":\"%s\",\"version\":%d}\n", count,
                  clock_format_now().text, RECORDER_VERSION);
}

static struct spool spool = {.fd = -1,
                             .backlog_max = BACKLOG_MAX,
                             .write_max = BACKLOG_MAX,
                             .tell_of_loss = tell_of_loss,
                             .mutex = PTHREAD_MUTEX_INITIALIZER,
                             .changed = PTHREAD_COND_INITIALIZER};

bool recorder_start(void)
{
    return spool_start(&spool, "recorder");
}

void recorder_redirect(int fd)
{
    spool_redirect(&spool, fd);
}

static json_t *short_text(struct view text)
{
    text.len = text.len < TEXT_MAX ? text.len : TEXT_MAX;
    return text.ptr ? json_text(text) : NULL;
}

/* A URL gets a chain only after the guard, so it has no query and no password. */
static json_t *describe_identity(const struct verification *v)
{
    const struct claims *claims = &v->claims;
    bool is_read = v->step > VERIFY_CLAIMS;
    json_t *identity =
        json_pack("{so ss ss* so* so* ss*}", "ppt", short_text(verification_ppt(v)), "status",
                  verification_status(v), "cause", cause_info(v->verdict.cause)->word, "iat",
                  is_read ? json_integer(claims->iat) : NULL, "x5u",
                  v->chain ? short_text(v->identity.info) : NULL, "spc",
                  v->chain && v->chain->spc.text[0] ? v->chain->spc.text : NULL);
    enum audience audience = verification_passed(v) ? FOR_RECORD_OF_PASS : FOR_RECORD_OF_FAILURE;
    return json_keep_if(!is_read || claims_describe(claims, audience, identity), identity);
}

void recorder_add(const struct judgement *judgement, const struct treatment *treatment,
                  const char *request_id, const struct client *client)
{
    json_t *identities = json_array();
    for (size_t i = 0; i < judgement->count; i++) {
        json_array_append_new(identities, describe_identity(&judgement->each[i]));
    }
    const struct call *call = judgement->call;
    json_t *record =
        json_pack("{si ss so ss* so so so* ss ss* sb ss* sO* so}", "version", RECORDER_VERSION,
                  "time", clock_format_now().text, "request_id", short_text(view_of(request_id)),
                  "client", client ? client->name : NULL, "from", party_to_json(&call->from), "to",
                  parties_to_json(&call->to), "request_uri",
                  party_text(&call->target)[0] ? party_to_json(&call->target) : NULL, "verstat",
                  judgement->verstat, "cause", cause_info(judgement->cause)->word, "rejected",
                  treatment->rejects, "rule", treatment->rule, "counted", treatment->counted,
                  "identities", identities);
    record = judgement_add_summaries(judgement, true, record);
    struct buffer line = {0};
    json_write(&line, record);
    buffer_add_text(&line, "\n");
    spool_add(&spool, &line);
    buffer_free(&line);
    json_decref(record);
}

int64_t recorder_count_lost(void)
{
    return spool_lost(&spool);
}

void recorder_flush(void)
{
    spool_flush(&spool);
}
