#include "stirvault/authority.h"

#include "stirvault/constraints.h"

void authority_free(struct authority *authority)
{
    number_table_free(authority->numbers.listed);
    json_decref(authority->domains);
    json_decref(authority->constraints);
    *authority = (struct authority){0};
}

static enum chain_use use_for_subject(const struct claims *claims)
{
    if (passport_kind(claims->type)->needs_spc) {
        return USE_SHAKEN;
    }
    return party_is_number(claims_subject(claims)) ? USE_NUMBERS : USE_DOMAINS;
}

enum chain_use authority_needed(const struct claims *claims)
{
    enum chain_use use = use_for_subject(claims);
    return use != USE_SHAKEN && claims_third_party(claims).ptr ? USE_THIRD_PARTY : use;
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

static bool reaches_subject(const struct authority *authority, const struct claims *claims,
                            struct error *error)
{
    const struct party *subject = claims_subject(claims);
    const struct tn_scope *scope = &authority->numbers;
    enum chain_use use = use_for_subject(claims);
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

bool authority_reaches(const struct authority *authority, const struct claims *claims,
                       struct error *error)
{
    const struct passport_kind *kind = passport_kind(claims->type);
    if (!authority->is_delegate) {
        return authority_needed(claims) == USE_THIRD_PARTY ||
               reaches_subject(authority, claims, error);
    }
    return (kind->may_be_delegated ||
            FAIL(error, "a delegate certificate may not sign %s", kind->name)) &&
           reaches_subject(authority, claims, error);
}

static bool allows_as_written(const json_t *constraints, const struct claims *claims,
                              struct error *error)
{
    struct buffer written = {0};
    passport_write_payload(&written, claims);
    json_t *payload = written.failed ? NULL : jws_decode_part(buffer_view(&written), error);
    bool ok =
        payload ? constraints_allow(constraints, payload, error) : FAIL(error, "out of memory");
    json_decref(payload);
    buffer_free(&written);
    return ok;
}

bool authority_covers(const struct authority *authority, const struct claims *claims,
                      struct error *error)
{
    return (!claims_third_party(claims).ptr || FAIL(error, "the claim 'iss' is never signed")) &&
           authority_reaches(authority, claims, error) &&
           (!authority->constraints || allows_as_written(authority->constraints, claims, error));
}

static void release_json(void *json)
{
    json_decref(json);
}

static void code_json(struct codec *codec, json_t **json)
{
    struct buffer written = {0};
    if (codec->out && *json) {
        json_write(&written, *json);
        codec->out->failed |= written.failed;
    }
    struct view text = {written.data, written.len};
    codec_view(codec, &text);
    if (!codec->out && text.ptr) {
        *json = arena_keep(codec->arena, json_loadb(text.ptr, text.len, 0, NULL), release_json);
        codec->failed |= !*json;
    }
    buffer_free(&written);
}

void authority_code(struct codec *codec, struct authority *authority)
{
    CODEC_VALUE(codec, authority->numbers.has_spc);
    CODEC_VALUE(codec, authority->is_delegate);
    number_table_code(codec, &authority->numbers.listed);
    code_json(codec, &authority->domains);
    code_json(codec, &authority->constraints);
}
