/* Who the caller of a SIP request is. */
#include "sip_parsing.h"
#include "stirvault/field.h"

#include "stirvault/passport.h"

#include <stdio.h>
#include <string.h>

#define EXTENSION_LEN_MAX 6
#define USER_LEN_MAX 128
#define TWO_CALLERS "it names two different callers"

static bool has_tel_uri(struct view address)
{
    struct view uri = field_take(&address, ';', NULL);
    const char *bracket = uri.len > 0 ? memrchr(uri.ptr, '<', uri.len) : NULL;
    uri = bracket ? view_skip(uri, (size_t)(bracket - uri.ptr) + 1) : uri;
    return view_is_nocase(view_split(&uri, ':'), "tel");
}

/* Beside a tel URI, a SIP URI may hold a name, an extension, or the same number in a shorter form.
 * Any other number is one that the callee might be shown instead. */
static bool is_alias(const struct parsing *parsing, const struct party *sip,
                     const struct party *tel)
{
    struct view own = view_of(sip->tn.received[0] ? sip->tn.received : sip->tn.text);
    struct view whole = view_of(tel->tn.text);
    own = view_skip(own, strspn(own.ptr, "0"));
    bool is_its_end =
        own.len <= whole.len && view_equal(view_skip(whole, whole.len - own.len), own);
    return !party_is_number(sip) || party_equal(sip, tel) ||
           ((strlen(sip->tn.text) <= EXTENSION_LEN_MAX || is_its_end) &&
            !party_is_emergency(sip, parsing->rules->plan, parsing->rules->emergency));
}

/* RFC 3325 allows a SIP URI and a tel URI together. A number is what the callee sees. */
static bool take_asserted(struct parsing *parsing, bool is_tel, const struct party *party)
{
    struct party *kept =
        is_tel && party_is_number(party) ? &parsing->asserted_tel : &parsing->asserted_sip;
    const struct party *tel = &parsing->asserted_tel;
    bool competes =
        party_is_number(party) ? party_is_number(kept) : kept->uri[0] && !party_is_number(tel);
    if (competes && !party_equal(party, kept)) {
        return FAIL(parsing->error, TWO_CALLERS);
    }
    *kept = party_is_number(kept) ? *kept : *party;
    parsing->asserted.party = party_is_number(tel) ? *tel : parsing->asserted_sip;
    return !party_is_number(tel) || is_alias(parsing, &parsing->asserted_sip, tel) ||
           FAIL(parsing->error, TWO_CALLERS);
}

static void note_suspect(struct sip_request *request, const struct party *party)
{
    for (size_t i = 0; party_is_number(party) && i < ARRAY_LEN(request->suspects); i++) {
        if (!request->suspects[i].text[0] || number_equal(&request->suspects[i], &party->tn)) {
            request->suspects[i] = party->tn;
            break;
        }
    }
}

static bool ends_in_scheme(struct view text)
{
    struct view three = view_skip(text, text.len > 3 ? text.len - 3 : 0);
    struct view four = view_skip(text, text.len > 4 ? text.len - 4 : 0);
    return view_is_nocase(three, "sip") || view_is_nocase(three, "tel") ||
           view_is_nocase(four, "sips");
}

/* From the right, so that a display name cannot crowd out the address. */
void sip_salvage_suspects(struct parsing *parsing, struct view value)
{
    const char *colon = NULL;
    while (value.len > 0 && (colon = memrchr(value.ptr, ':', value.len))) {
        struct view user = view_skip(value, (size_t)(colon - value.ptr) + 1);
        value.len = (size_t)(colon - value.ptr);
        size_t len = 0;
        while (len < user.len && !view_contains(view_of(";@>?, \t"), user.ptr[len])) {
            len++;
        }
        char uri[USER_LEN_MAX + sizeof "tel:"];
        struct party party;
        struct error ignored;
        if (len <= USER_LEN_MAX && ends_in_scheme(value) &&
            snprintf(uri, sizeof uri, "tel:%.*s", (int)len, user.ptr) > 0 &&
            party_from_uri(view_of(uri), parsing->rules->plan, &party, &ignored)) {
            note_suspect(parsing->request, &party);
        }
    }
}

bool sip_read_suspect(struct parsing *parsing, struct view value, struct party *party)
{
    if (!sip_read_address(parsing, value, party)) {
        sip_salvage_suspects(parsing, value);
        return false;
    }
    note_suspect(parsing->request, party);
    return true;
}

/* The values after a bad one are still read, as suspects. */
bool sip_read_asserted(struct parsing *parsing, struct view values)
{
    bool ok = true;
    bool is_empty = values.len == 0;
    struct error first = {""};
    while (!is_empty && values.ptr) {
        struct view value = field_take(&values, ',', NULL);
        /* Unlike in From, the parameters of a bare URI are its own. */
        if (!view_contains(value, '<')) {
            value = view_of(su_sprintf(&parsing->home, "<%.*s>", VIEW_ARG(value)));
        }
        struct party party;
        bool is_read = sip_read_suspect(parsing, value, &party);
        if (ok && !(is_read && take_asserted(parsing, has_tel_uri(value), &party))) {
            ok = false;
            first = *parsing->error;
        }
    }
    return ok || FAIL(parsing->error, "%s", first.text);
}

static bool is_asserted_the_caller(const struct parsing *parsing)
{
    const struct candidate *from = &parsing->from;
    const struct candidate *asserted = &parsing->asserted;
    if (parsing->rules->caller == SIP_FROM ||
        !(asserted->fault.text[0] || party_text(&asserted->party)[0])) {
        return false;
    }
    if (parsing->rules->caller == SIP_FROM_UNLESS_ANONYMOUS) {
        return !from->fault.text[0] && party_is_anonymous(&from->party);
    }
    return asserted->fault.text[0] || party_is_number(&asserted->party) || from->fault.text[0] ||
           !party_is_number(&from->party) || parsing->rules->keeps_asserted_uri ||
           passport_prefers_uri(&parsing->request->call, &asserted->party, &from->party);
}

const char *sip_choose_caller(struct parsing *parsing)
{
    bool is_asserted = is_asserted_the_caller(parsing);
    const struct candidate *caller = is_asserted ? &parsing->asserted : &parsing->from;
    parsing->request->caller_field = is_asserted ? ASSERTED : "From";
    parsing->request->call.from = caller->party;
    return caller->fault.text[0] ? caller->fault.text : NULL;
}
