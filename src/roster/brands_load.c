#include "brands_load.h"

#include "stirvault/file.h"

static bool read_icon(struct brand *brand, struct error *error)
{
    struct buffer bytes = {0};
    bool ok = file_read_regular(brand->icn_file, BRAND_ICON_MAX, &bytes, error) &&
              (bytes.len > 0 || FAIL(error, "%s is empty", brand->icn_file)) &&
              (digest_compute(buffer_view(&bytes), &brand->icon) || FAIL(error, "out of memory"));
    buffer_free(&bytes);
    return ok;
}

static bool load(struct brand *brand, const struct brands *previous, struct arena *arena)
{
    struct error error;
    if (!brand->icn || read_icon(brand, &error)) {
        return brand_compose(brand, arena);
    }
    const struct brand *had = previous ? brands_find_same(previous, brand) : NULL;
    bool keeps_icon = had && had->rcdi && view_is(view_of(had->icn), brand->icn);
    error_prefix(&error, "brand '%s' %s", brand->name,
                 keeps_icon ? "keeps the icon that it had" : "is on no call");
    brand->problem = arena_text(arena, view_of(error.text));
    brand->icon = keeps_icon ? had->icon : brand->icon;
    return brand->problem && (!keeps_icon || brand_compose(brand, arena));
}

bool brands_load(struct brands *brands, const struct brands *previous, struct arena *arena)
{
    struct brand *loaded = arena_allocate(arena, brands->each_count, sizeof *loaded);
    bool ok = loaded != NULL;
    for (size_t i = 0; ok && i < brands->each_count; i++) {
        loaded[i] = brands->each[i];
        ok = load(&loaded[i], previous, arena);
    }
    brands->each = loaded;
    return ok;
}
