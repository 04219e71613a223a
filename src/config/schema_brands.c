/* A credential's `brands`. The icon files are for roster.h to read. */
#include "schema.h"

#include "stirvault/text.h"

#include <string.h>

#define TEXT_MAX 256
#define URL_MAX 512

static bool value_shown_text(struct reader *reader, const struct setting *setting, const char *text,
                             void *out)
{
    if (strlen(text) > TEXT_MAX) {
        return reader_fail(reader, "is longer than the limit of %d bytes", TEXT_MAX);
    }
    return text_is_plain(view_of(text))
               ? value_text(reader, setting, text, out)
               : reader_fail(reader, "has a control character or a bidirectional override");
}

static bool value_icon_url(struct reader *reader, const struct setting *setting, const char *text,
                           void *out)
{
    return strlen(text) > URL_MAX
               ? reader_fail(reader, "is longer than the limit of %d bytes", URL_MAX)
               : value_url(reader, setting, text, out);
}

#define OWNER struct brand
static const struct setting BRAND_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {ONE("numbers", numbers), .shape = SHAPE_LIST, .collector = &NUMBERS_COLLECTOR,
     .required = true},
    {ONE("nam", nam), .read = value_shown_text, .required = true},
    {ONE("icn", icn), .read = value_icon_url},
    {ONE("icn-file", icn_file), .read = value_path},
    {LIST("reasons", reasons), .read = value_shown_text},
    {0},
};
#undef OWNER

static bool finish_brand(struct reader *reader, void *object)
{
    struct brand *brand = object;
    number_table_close(brand->numbers);
    return !brand->icn == !brand->icn_file ||
           reader_fail_at(reader, brand->icn ? "icn" : "icn-file",
                          "icn and icn-file go together: the URL, and a file of the same bytes");
}

/* There may be thousands, so their names are compared once they are sorted. */
const struct section BRAND_SECTION = {BRAND_SETTINGS, finish_brand, .is_nameless = true};

bool brands_finish(struct reader *reader, struct brands *brands)
{
    struct error error;
    return brands_index(brands, &reader->config->arena, &error) ||
           reader_fail_at(reader, "brands", "%s", error.text);
}
