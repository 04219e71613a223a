/* What any type does with its claims, and with its notes on a call. */
#include "claims.h"

bool call_note(struct call *call, const char *name, json_t *value)
{
    call->notes = call->notes ? call->notes : json_object();
    return json_object_set_new(call->notes, name, value) == 0;
}

bool reading_keep(struct reading *reading, const char *name, json_t *value)
{
    struct claims *claims = reading->claims;
    claims->own = claims->own ? claims->own : json_object();
    return json_object_set_new(claims->own, name, value) == 0 ||
           FAIL(reading->error, "out of memory");
}

const struct party *claims_subject(const struct claims *claims)
{
    return claims->type == PASSPORT_DIV ? &claims->div : &claims->orig;
}

struct view claims_third_party(const struct claims *claims)
{
    return json_member(claims->own, "iss");
}

void claims_free(struct claims *claims)
{
    parties_free(&claims->dest);
    json_decref(claims->source);
    claims->source = NULL;
    json_decref(claims->mky);
    json_decref(claims->own);
    json_decref(claims->dropped);
    claims->mky = claims->own = claims->dropped = NULL;
}
