/* What is done with a call once it has a verdict. */
#include "schema.h"

#include "stirvault/uri.h"

#include <string.h>

#define REDRESS_MAX 255

static bool keep_word(struct reader *reader, const struct setting *setting, const char *text,
                      void *out)
{
    int index = 0;
    *(const char **)out = text;
    return value_word(reader, setting, text, &index);
}

static bool value_cause(struct reader *reader, const struct setting *setting, const char *text,
                        void *out)
{
    (void)setting;
    for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++) {
        if (strcmp(text, cause_info(cause)->word) == 0) {
            *(enum cause *)out = cause;
            return true;
        }
    }
    return reader_fail(reader, "'%s' is not a cause, such as revoked or no-identity", text);
}

#define SEVERAL .not_empty = true, .may_be_one = true
#define OWNER struct config_rule
static const struct setting RULE_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {LIST("spc", spcs), .read = value_text, SEVERAL},
    {LIST("attest", levels), .read = value_attest, SEVERAL},
    {LIST("verstat", verstats), .read = keep_word, SEVERAL,
     .words = "TN-Validation-Passed|TN-Validation-Failed|No-TN-Validation"},
    {LIST("cause", causes), .read = value_cause, SEVERAL},
    {ONE("from", from), .shape = SHAPE_LIST, .collector = &NUMBERS_COLLECTOR, SEVERAL},
    {ONE("to", to), .shape = SHAPE_LIST, .collector = &NUMBERS_COLLECTOR, SEVERAL},
    {ONE("action", action), WORD("reject|continue|count"), .required = true},
    {0},
};
#undef OWNER

static bool finish_rule(struct reader *reader, void *object)
{
    struct config_rule *rule = object;
    if (rule->from) {
        number_table_close(rule->from);
    }
    if (rule->to) {
        number_table_close(rule->to);
    }
    if (strcmp(rule->name, DO_NOT_ORIGINATE) == 0) {
        return reader_fail_at(reader, "name", "that name stands for the list");
    }
    return !(rule->causes && (rule->spcs || rule->levels)) ||
           reader_fail_at(reader, "cause",
                          "a signer and a level are known only from a pass, which has no cause");
}

static const struct section RULE_SECTION = {RULE_SETTINGS, finish_rule};

/* It stands in a quoted string, whose parts a semicolon divides (ATIS-1000099). */
static bool value_redress(struct reader *reader, const struct setting *setting, const char *text,
                          void *out)
{
    (void)setting;
    struct uri uri = {0};
    struct buffer redress = {0};
    if (strlen(text) > REDRESS_MAX || strchr(text, ';') || !uri_parse(view_of(text), &uri)) {
        return reader_fail(reader, "must be a URL of up to %d characters, with no semicolon",
                           REDRESS_MAX);
    }
    if (view_is(uri.scheme, "https") && uri.host.len > 0 && !uri.userinfo.ptr) {
        buffer_printf(&redress, "url=%s", text);
    } else if (view_is(uri.scheme, "tel") && uri.path.len > 0) {
        buffer_printf(&redress, "tel=%.*s", VIEW_ARG(uri.path));
    } else if (view_is(uri.scheme, "mailto") && view_contains(uri.path, '@')) {
        buffer_printf(&redress, "email=%.*s", VIEW_ARG(uri.path));
    } else {
        return reader_fail(reader, "must be an https:, tel: or mailto: URL, with no password");
    }
    *(const char **)out = arena_take(&reader->config->arena, &redress).ptr;
    return *(const char **)out || reader_fail(reader, "out of memory");
}

#define OWNER struct config_treatment
static const struct setting TREATMENT_SETTINGS[] = {
    {ONE("redress", redress), .read = value_redress},
    {ONE("location", location), .read = keep_word, .words = "RLN|TN|LN|RPN|LPN", .fallback = "RLN"},
    {LIST("rules", rules), .section = &RULE_SECTION},
    {0},
};
#undef OWNER

static bool finish_treatment(struct reader *reader, void *object)
{
    const struct config_treatment *treatment = object;
    for (size_t i = 0; !treatment->redress && i < treatment->rules_count; i++) {
        if (treatment->rules[i].action == RULE_REJECT) {
            return reader_fail_at(reader, "redress", "is required, since the rule '%s' rejects",
                                  treatment->rules[i].name);
        }
    }
    return true;
}

const struct section TREATMENT_SECTION = {TREATMENT_SETTINGS, finish_treatment};

#define OWNER struct config_dno
static const struct setting DNO_SETTINGS[] = {
    {ONE("numbers", numbers), .shape = SHAPE_LIST, .collector = &NUMBERS_COLLECTOR},
    {ONE("numbers-file", numbers_file), .read = value_path},
    {0},
};
#undef OWNER

static bool finish_dno(struct reader *reader, void *object)
{
    const struct config_dno *dno = object;
    return dno->numbers || dno->numbers_file ||
           reader_fail(reader, "needs numbers or numbers-file");
}

const struct section DNO_SECTION = {DNO_SETTINGS, finish_dno};
