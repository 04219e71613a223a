/* Putting a brand on a call. brand_build.c makes them. */
#include "stirvault/brand.h"

#include "claims.h"
#include "number_spans.h"

#include <stdlib.h>

static const struct brand *find_by_number(const struct brands *brands, const struct number *number)
{
    uint64_t key = number_key(number);
    const struct brand_span *found =
        brands->spans_count > 0
            ? bsearch(&key, brands->spans, brands->spans_count, sizeof *found, span_compare_key)
            : NULL;
    return found && found->brand < brands->each_count ? &brands->each[found->brand] : NULL;
}

const char *brand_find_reason(const struct brand *brand, struct view reason)
{
    for (size_t i = 0; i < brand->reasons_count; i++) {
        if (view_is(reason, brand->reasons[i])) {
            return brand->reasons[i];
        }
    }
    return NULL;
}

bool brands_apply(const struct brands *brands, struct view reason, struct claims *claims,
                  struct error *error)
{
    bool is_its_own = claims->type == PASSPORT_RCD;
    if (!is_its_own && claims->attest != 'A') {
        return !reason.ptr || FAIL(error, "a reason is signed only at A, or with ppt=rcd");
    }
    const struct brand *brand = find_by_number(brands, &claims->orig.tn);
    if (!brand || !brand->rcd) {
        return (!is_its_own && !reason.ptr) ||
               (brand ? FAIL(error, "brand '%s' is not loaded", brand->name)
                      : FAIL(error, "no brand has the calling number"));
    }
    claims->brand = brand;
    claims->reason = brand_find_reason(brand, reason);
    return claims->reason || !reason.ptr ||
           FAIL(error, "the reason is not among those of brand '%s'", brand->name);
}

void brand_write_claim(struct buffer *out, const struct claim *claim, const struct claims *claims)
{
    if (claim == &CLAIM_RCD) {
        buffer_add_text(out, claims->brand->rcd);
    } else if (claim == &CLAIM_RCDI && claims->brand->rcdi) {
        buffer_add_text(out, claims->brand->rcdi);
    } else if (claim == &CLAIM_CRN && claims->reason) {
        json_write_text(out, view_of(claims->reason));
    }
}

static void brand_code(struct codec *codec, struct brand *brand)
{
    codec_text(codec, &brand->name);
    number_table_code(codec, &brand->numbers);
    codec_text(codec, &brand->nam);
    codec_text(codec, &brand->icn);
    codec_texts(codec, &brand->reasons, &brand->reasons_count);
    CODEC_VALUE(codec, brand->icon);
    codec_text(codec, &brand->rcd);
    codec_text(codec, &brand->rcdi);
    codec_text(codec, &brand->problem);
}

void brands_code(struct codec *codec, struct brands *brands)
{
    brands->each = codec_array(codec, brands->each, &brands->each_count, sizeof *brands->each);
    for (size_t i = 0; i < brands->each_count; i++) {
        /* By value, since what is written may be another thread's to read. */
        struct brand brand = brands->each[i];
        brand_code(codec, &brand);
        if (!codec->out) {
            brands->each[i] = brand;
        }
    }
    brands->spans = codec_array(codec, brands->spans, &brands->spans_count, sizeof *brands->spans);
    codec_bytes(codec, brands->spans, brands->spans_count * sizeof *brands->spans);
}
