#include "survey.h"

#include "stirvault/clock.h"

#include <stdlib.h>
#include <string.h>

#define SOUGHT_MIN 8
#define SIGHTINGS_MAX 16384
#define SOON_MS 750
/* Between two surveys: this long, and this many times as long as the last one took. */
#define REST_MS 1000
#define REST_FACTOR 20

struct sighting {
    CK_OBJECT_HANDLE handle;
    uint64_t label; /* marks of the two; 0 for none */
    uint64_t id;
};

static uint64_t mark_of(const char *bytes, size_t len)
{
    struct digest digest;
    uint64_t mark = 0;
    if (len > 0 && len <= KEY_NAME_PART_MAX && digest_compute((struct view){bytes, len}, &digest)) {
        memcpy(&mark, digest.bytes, sizeof mark);
    }
    return mark;
}

bool survey_is_wanted(const struct survey *survey, const struct pool *pool)
{
    size_t sought = 0;
    for (const struct pool_key *key = list_first(&pool->keys); key; key = list_next(&key->node)) {
        sought += key->stage == KEY_SOUGHT;
    }
    return survey->sightings || (!pool->handles_are_local && sought >= SOUGHT_MIN &&
                                 clock_monotonic_ms() >= survey->next_ms);
}

static bool list_handles(struct survey *survey, struct session session)
{
    struct found found = {calloc(SIGHTINGS_MAX, sizeof *found.handles), OBJECTS_MAX};
    struct error ignored; /* each key is then searched for by name */
    survey->begun_ms = clock_monotonic_ms();
    survey->sightings = calloc(SIGHTINGS_MAX, sizeof *survey->sightings);
    bool ok = found.handles && survey->sightings &&
              search_objects(session, CKO_PRIVATE_KEY, &(struct key_name){0}, &found, &ignored) ==
                  OUTCOME_OK;
    for (; ok && survey->count < found.count; survey->count++) {
        survey->sightings[survey->count].handle = found.handles[survey->count];
    }
    free(found.handles);
    survey->listed_ms = clock_monotonic_ms();
    return ok;
}

/* A key that cannot be read may be anyone's, and is passed over. False if the token has gone. */
static bool read_name(struct session session, struct sighting *sighting)
{
    struct key_name name;
    CK_ATTRIBUTE parts[] = {{CKA_LABEL, name.label, sizeof name.label},
                            {CKA_ID, name.id, sizeof name.id}};
    CK_RV result = CALL(session.caller, C_GetAttributeValue, session.handle, sighting->handle,
                        parts, ARRAY_LEN(parts));
    if (result == CKR_OK) {
        sighting->label = mark_of(name.label, parts[0].ulValueLen);
        sighting->id = mark_of(name.id, parts[1].ulValueLen);
    }
    return !search_has_lost_token(result);
}

static void match(const struct survey *survey, struct pool_key *key)
{
    struct key_name name;
    struct error ignored;
    if (!names_parse_key(key->wanted.name, &name, &ignored)) {
        return;
    }
    uint64_t label = mark_of(name.label, name.label_len);
    uint64_t id = mark_of(name.id, name.id_len);
    size_t matches = 0;
    for (const struct sighting *seen = survey->sightings; seen < survey->sightings + survey->count;
         seen++) {
        if ((!label || (seen->label ? seen->label : seen->id) == label) &&
            (!id || seen->id == id)) {
            key->handle = seen->handle;
            matches++;
        }
    }
    key->stage = matches == 1 ? KEY_SIGHTED : KEY_SOUGHT;
}

void survey_advance(struct survey *survey, struct pool *pool, struct session session,
                    int64_t slice_ms)
{
    pthread_mutex_unlock(&pool->mutex);
    bool ok = survey->sightings || list_handles(survey, session);
    int64_t until_ms = clock_monotonic_ms() + slice_ms;
    while (ok && survey->read < survey->count && clock_monotonic_ms() < until_ms) {
        ok = read_name(session, &survey->sightings[survey->read++]);
    }
    pthread_mutex_lock(&pool->mutex);
    int64_t now = clock_monotonic_ms();
    size_t left = ok ? survey->count - survey->read : 0;
    pool->survey_ends_soon =
        left > 0 && (now - survey->listed_ms) * (int64_t)left < SOON_MS * (int64_t)survey->read;
    if (left > 0) {
        return;
    }
    for (struct pool_key *key = list_first(&pool->keys); ok && !pool->handles_are_local && key;
         key = list_next(&key->node)) {
        if (key->stage == KEY_SOUGHT && !key->claimed) {
            match(survey, key);
        }
    }
    int64_t taken_ms = now - survey->begun_ms;
    survey_reset(survey);
    survey->next_ms = now + REST_MS + REST_FACTOR * taken_ms;
}

void survey_reset(struct survey *survey)
{
    free(survey->sightings);
    *survey = (struct survey){0};
}
