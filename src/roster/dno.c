#include "stirvault/dno.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define NEWER (DNO_NEWER_NUMBERS - DNO_NUMBERS)

static bool has(const struct dno *dno, const struct number *number)
{
    bool found = false;
    for (size_t i = 0; !found && i < DNO_PARTS; i++) {
        found = sealed_list_holds(dno->parts[i], number);
    }
    return found;
}

/* Whether it has an entry that the plan would have made into this caller. */
static bool has_national(const struct dno *dno, const struct dial_plan *plan, const char *prefix,
                         const struct number *caller)
{
    if (!prefix || !view_starts_with(view_of(caller->text), plan->country_code)) {
        return false;
    }
    struct number entry = {""};
    int len = snprintf(entry.text, sizeof entry.text, "%s%s", prefix,
                       caller->text + strlen(plan->country_code));
    struct number read = entry;
    dial_plan_apply(plan, false, SIZE_MAX, &read);
    return len <= NUMBER_LEN_MAX && number_equal(&read, caller) && has(dno, &entry);
}

/* With no general country code the entries stand as they were written, so a client's own plan may
 * read them. */
bool dno_holds(const struct dno *dno, const struct config *config, const struct dial_plan *plan,
               const struct number *caller)
{
    return dno->is_configured &&
           (has(dno, caller) || (!config->numbers.country_code && plan->country_code &&
                                 (has_national(dno, plan, "", caller) ||
                                  has_national(dno, plan, plan->trunk_prefix, caller))));
}

static struct sealed_list *newest(const struct dno *dno, size_t part)
{
    return dno->parts[part + NEWER] ? dno->parts[part + NEWER] : dno->parts[part];
}

struct number_tally dno_tally(const struct dno *dno)
{
    struct number_tally sum = {0};
    for (size_t part = 0; part < NEWER; part++) {
        const struct sealed_list *list = newest(dno, part);
        if (list) {
            sum.entries += list->tally.entries;
            sum.short_entries += list->tally.short_entries;
            sum.ten_digit_entries += list->tally.ten_digit_entries;
        }
    }
    return sum;
}

bool dno_lacks_plan(const struct dno *dno, const struct config *config, struct error *how)
{
    uint64_t national = dno_tally(dno).ten_digit_entries;
    error_set(how, "a caller in national form, such as 8005550111, does not match the entry "
                   "18005550111; set numbers.country-code");
    if (national > 0) {
        error_prefix(how,
                     "%" PRIu64 " of its entries have ten digits, and match no caller that comes "
                     "with a country code before them. Likewise",
                     national);
    }
    return dno->is_configured && !config->numbers.country_code;
}

struct dno dno_copy(const struct dno *dno)
{
    for (size_t i = 0; i < DNO_PARTS; i++) {
        sealed_list_hold(dno->parts[i]);
    }
    return *dno;
}

struct dno dno_narrow(const struct dno *old, const struct dno *newer)
{
    struct dno narrowed = *old;
    narrowed.is_configured |= newer->is_configured;
    narrowed.problem = newer->problem.text[0] ? newer->problem : old->problem;
    for (size_t part = 0; part < NEWER; part++) {
        struct sealed_list *list = newest(newer, part);
        if (list && !dno_find(old, &list->source)) {
            narrowed.parts[part + NEWER] = list;
        }
    }
    return dno_copy(&narrowed);
}

bool dno_equal(const struct dno *a, const struct dno *b)
{
    bool equal =
        a->is_configured == b->is_configured && strcmp(a->problem.text, b->problem.text) == 0;
    for (size_t i = 0; equal && i < DNO_PARTS; i++) {
        equal = a->parts[i] && b->parts[i]
                    ? digest_equal(&a->parts[i]->source, &b->parts[i]->source)
                    : a->parts[i] == b->parts[i];
    }
    return equal;
}

void dno_free(struct dno *dno)
{
    for (size_t i = 0; i < DNO_PARTS; i++) {
        sealed_list_release(dno->parts[i]);
    }
    *dno = (struct dno){0};
}

struct sealed_list *dno_find(const struct dno *dno, const struct digest *source)
{
    for (size_t i = 0; dno && i < DNO_PARTS; i++) {
        if (dno->parts[i] && digest_equal(&dno->parts[i]->source, source)) {
            return dno->parts[i];
        }
    }
    return NULL;
}

void dno_write(struct codec *codec, const struct dno *dno)
{
    const char *problem = dno->is_configured ? dno->problem.text : NULL;
    codec_text(codec, &problem);
    for (size_t i = 0; i < DNO_PARTS; i++) {
        struct view source = dno->parts[i] ? digest_view(&dno->parts[i]->source) : view_of(NULL);
        codec_view(codec, &source);
    }
}

struct dno dno_read(struct codec *codec, const struct dno *last, const struct dno *arrived)
{
    const char *problem = NULL;
    codec_text(codec, &problem);
    struct dno dno = {.is_configured = problem != NULL};
    error_set(&dno.problem, "%s", problem ? problem : "");
    for (size_t i = 0; i < DNO_PARTS; i++) {
        struct view name = {0};
        struct digest source;
        codec_view(codec, &name);
        if (name.len == sizeof source) {
            memcpy(&source, name.ptr, sizeof source);
            struct sealed_list *had = dno_find(last, &source);
            dno.parts[i] = had ? had : dno_find(arrived, &source);
        }
        codec->failed |= name.ptr && !dno.parts[i];
    }
    return dno_copy(&dno);
}
