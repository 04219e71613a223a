/* Making brands. brand.c puts them on calls. */
#include "stirvault/brand.h"

#include "number_spans.h"
#include "stirvault/encoding.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct brand *)a)->name, ((const struct brand *)b)->name);
}

const struct brand *brands_find_same(const struct brands *brands, const struct brand *brand)
{
    if (brands->each_count == 0) {
        return NULL;
    }
    const struct brand *named =
        bsearch(brand, brands->each, brands->each_count, sizeof *brands->each, compare_names);
    const struct brand_span *span =
        named || brand->numbers->count == 0 || brands->spans_count == 0
            ? NULL
            : bsearch(&brand->numbers->spans[0].first, brands->spans, brands->spans_count,
                      sizeof *span, span_compare_key);
    return span ? &brands->each[span->brand] : named;
}

const char *brands_problem(const struct brands *brands)
{
    for (size_t i = 0; i < brands->each_count; i++) {
        if (brands->each[i].problem) {
            return brands->each[i].problem;
        }
    }
    return NULL;
}

static bool check_apart(const struct brands *brands, struct error *error)
{
    for (size_t i = 1; i < brands->spans_count; i++) {
        const struct brand_span *span = &brands->spans[i];
        if (span->span.first <= span[-1].span.last) {
            char key[24];
            snprintf(key, sizeof key, "%" PRIu64, span->span.first);
            return FAIL(error, "'%s' and '%s' both have the number %s",
                        brands->each[span[-1].brand].name, brands->each[span->brand].name, key + 1);
        }
    }
    return true;
}

bool brands_index(struct brands *brands, struct arena *arena, struct error *error)
{
    brands->spans_count = 0;
    if (brands->each_count == 0) {
        return true;
    }
    qsort(brands->each, brands->each_count, sizeof *brands->each, compare_names);
    size_t total = 0;
    for (size_t i = 0; i < brands->each_count; i++) {
        if (i > 0 && compare_names(&brands->each[i - 1], &brands->each[i]) == 0) {
            return FAIL(error, "the name '%s' is repeated", brands->each[i].name);
        }
        total += brands->each[i].numbers->count;
    }
    brands->spans = arena_allocate(arena, total, sizeof *brands->spans);
    if (!brands->spans) {
        return FAIL(error, "out of memory");
    }
    for (size_t i = 0; i < brands->each_count; i++) {
        const struct number_table *numbers = brands->each[i].numbers;
        for (size_t j = 0; j < numbers->count; j++) {
            brands->spans[brands->spans_count++] = (struct brand_span){numbers->spans[j], i};
        }
    }
    qsort(brands->spans, total, sizeof *brands->spans, span_compare);
    return check_apart(brands, error);
}

/* Takes over the value. */
static const char *keep_json(json_t *value, struct arena *arena)
{
    struct buffer text = {0};
    json_write(&text, value);
    json_decref(value);
    const char *kept = text.failed ? NULL : arena_text(arena, buffer_view(&text));
    buffer_free(&text);
    return kept;
}

bool brand_compose(struct brand *brand, struct arena *arena)
{
    brand->rcd = keep_json(json_pack("{ss ss*}", "nam", brand->nam, "icn", brand->icn), arena);
    if (!brand->icn) {
        return brand->rcd != NULL;
    }
    /* The standard alphabet with no padding, as in RFC 9795's examples. */
    struct buffer digest = {0};
    buffer_add_text(&digest, "sha256-");
    base64_encode(&digest, digest_view(&brand->icon));
    struct view rest = buffer_view(&digest);
    json_t *value = digest.failed ? NULL : json_text(view_split(&rest, '='));
    buffer_free(&digest);
    brand->rcdi = keep_json(json_pack("{so}", "/icn", value), arena);
    return brand->rcd && brand->rcdi;
}

static bool looks_the_same(const struct brand *a, const struct brand *b)
{
    return strcmp(a->nam, b->nam) == 0 && !a->icn == !b->icn && view_is(view_of(a->icn), b->icn);
}

static void release_table(void *table)
{
    number_table_free(table);
}

static bool narrow(struct brand *brand, const struct brand *newer, struct arena *arena)
{
    const char **reasons = arena_allocate(arena, brand->reasons_count, sizeof *reasons);
    size_t count = 0;
    for (size_t i = 0; reasons && i < brand->reasons_count; i++) {
        reasons[count] = brand->reasons[i];
        count += brand_find_reason(newer, view_of(reasons[count])) != NULL;
    }
    brand->reasons = reasons;
    brand->reasons_count = count;
    struct number_table *gone = number_table_without(brand->numbers, newer->numbers);
    brand->numbers =
        gone ? arena_keep(arena, number_table_without(brand->numbers, gone), release_table) : NULL;
    number_table_free(gone);
    return reasons && brand->numbers;
}

bool brands_narrow(struct brands *brands, const struct brands *newer, struct arena *arena)
{
    struct brands kept = {arena_allocate(arena, brands->each_count, sizeof *kept.each)};
    bool ok = kept.each != NULL;
    for (size_t i = 0; ok && i < brands->each_count; i++) {
        const struct brand *now = brands_find_same(newer, &brands->each[i]);
        if (now && looks_the_same(&brands->each[i], now)) {
            kept.each[kept.each_count] = brands->each[i];
            ok = narrow(&kept.each[kept.each_count++], now, arena);
        }
    }
    *brands = kept;
    return ok && brands_index(brands, arena, &(struct error){0});
}
