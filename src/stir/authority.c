#include "stirvault/authority.h"

void authority_free(struct authority *authority)
{
    number_table_free(authority->numbers.listed);
    json_decref(authority->domains);
    *authority = (struct authority){0};
}

enum chain_use authority_needed(const struct claims *claims)
{
    if (passport_kind(claims->type)->needs_spc) {
        return USE_SHAKEN;
    }
    return party_is_number(claims_subject(claims)) ? USE_NUMBERS : USE_DOMAINS;
}

static bool has_domain(const struct authority *authority, struct view domain)
{
    for (size_t i = 0; i < json_array_size(authority->domains); i++) {
        if (view_equal(json_view(json_array_get(authority->domains, i)), domain)) {
            return true;
        }
    }
    return false;
}

bool authority_covers(const struct authority *authority, const struct claims *claims,
                      struct error *error)
{
    const struct party *subject = claims_subject(claims);
    const struct tn_scope *scope = &authority->numbers;
    enum chain_use use = authority_needed(claims);
    if (use == USE_SHAKEN) {
        return scope->has_spc || FAIL(error, "the certificate has no SPC, which %s needs",
                                      passport_kind(claims->type)->name);
    }
    bool covered =
        use == USE_DOMAINS
            ? has_domain(authority, party_domain(subject))
            : scope->has_spc || (scope->listed && number_table_holds(scope->listed, &subject->tn));
    return covered ||
           FAIL(error, "the certificate has no authority over the %s in '%s', which is %.200s",
                use == USE_DOMAINS ? "domain" : "number", subject == &claims->div ? "div" : "orig",
                party_text(subject));
}

static void release_json(void *json)
{
    json_decref(json);
}

void authority_code(struct codec *codec, struct authority *authority)
{
    CODEC_VALUE(codec, authority->numbers.has_spc);
    CODEC_VALUE(codec, authority->is_delegate);
    number_table_code(codec, &authority->numbers.listed);
    struct buffer written = {0};
    if (codec->out && authority->domains) {
        json_write(&written, authority->domains);
        codec->out->failed |= written.failed;
    }
    struct view domains = {written.data, written.len};
    codec_view(codec, &domains);
    if (!codec->out && domains.ptr) {
        authority->domains =
            arena_keep(codec->arena, json_loadb(domains.ptr, domains.len, 0, NULL), release_json);
        codec->failed |= !authority->domains;
    }
    buffer_free(&written);
}
