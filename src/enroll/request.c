#include "stirvault/request.h"

#include "stirvault/tnauthlist.h"
#include "stirvault/uri.h"

#include <openssl/x509v3.h>
#include <stdio.h>

static bool add_part(X509_NAME *name, const char *field, struct view text)
{
    return text.len > 0 &&
           X509_NAME_add_entry_by_txt(name, field, MBSTRING_UTF8, (const unsigned char *)text.ptr,
                                      (int)text.len, -1, 0) == 1;
}

X509_NAME *request_make_name(const char *country, const char *organization, const char *common_name)
{
    X509_NAME *name = X509_NAME_new();
    if (!name || !add_part(name, "C", view_of(country)) ||
        !add_part(name, "O", view_of(organization)) ||
        !add_part(name, "CN", view_of(common_name))) {
        X509_NAME_free(name);
        return NULL;
    }
    return name;
}

static X509_NAME *parse_name(const char *text)
{
    X509_NAME *name = X509_NAME_new();
    char separator = text[0] == '/' ? '/' : ',';
    for (struct view rest = view_of(text + (text[0] == '/')); name && rest.ptr;) {
        struct view value = view_split(&rest, separator);
        struct view type = view_trim(view_split(&value, '='));
        char field[32];
        snprintf(field, sizeof field, "%.*s", VIEW_ARG(type));
        if (!add_part(name, field, view_trim(value))) {
            X509_NAME_free(name);
            name = NULL;
        }
    }
    return name;
}

/* Takes over `value`, even on failure. */
static GENERAL_NAMES *names_of(int type, void *value)
{
    GENERAL_NAMES *names = GENERAL_NAMES_new();
    GENERAL_NAME *name = GENERAL_NAME_new();
    if (name) {
        GENERAL_NAME_set0_value(name, type, value);
    }
    if (names && name && value && sk_GENERAL_NAME_push(names, name) > 0) {
        return names;
    }
    GENERAL_NAME_free(name);
    GENERAL_NAMES_free(names);
    return NULL;
}

X509_EXTENSION *request_make_distribution_point(const char *url, const char *issuer,
                                                struct error *error)
{
    DIST_POINT_NAME name = {.name.fullname =
                                names_of(GEN_URI, s2i_ASN1_IA5STRING(NULL, NULL, url))};
    DIST_POINT point = {.distpoint = &name,
                        .CRLissuer = issuer ? names_of(GEN_DIRNAME, parse_name(issuer)) : NULL};
    CRL_DIST_POINTS *points = sk_DIST_POINT_new_null();
    struct uri uri;
    bool ok = (uri_parse(view_of(url), &uri) || FAIL(error, "the CRL's address is not a URL")) &&
              (!issuer || point.CRLissuer ||
               FAIL(error, "the CRL's issuer is not a name such as 'C=US, O=STI-PA'")) &&
              ((name.name.fullname && points && sk_DIST_POINT_push(points, &point) > 0) ||
               FAIL(error, "out of memory"));
    X509_EXTENSION *extension = ok ? X509V3_EXT_i2d(NID_crl_distribution_points, 0, points) : NULL;
    sk_DIST_POINT_free(points);
    GENERAL_NAMES_free(point.CRLissuer);
    GENERAL_NAMES_free(name.name.fullname);
    return extension;
}

static bool set_subject(X509_REQ *request, const struct request_fields *fields, struct error *error)
{
    /* A delegate's common name is its organization's, so that it bears no name but its own. */
    char shaken[128];
    snprintf(shaken, sizeof shaken, "SHAKEN %s%s%s", fields->numbers ? "" : fields->spc,
             fields->name_suffix ? " " : "", fields->name_suffix ? fields->name_suffix : "");
    const char *common_name = fields->numbers ? fields->organization : shaken;
    struct view country = view_of(fields->country);
    if (country.len != 2 || !view_only(country, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")) {
        return FAIL(error, "the country must be two capital letters, such as US");
    }
    X509_NAME *subject = request_make_name(fields->country, fields->organization, common_name);
    bool ok = subject && X509_REQ_set_subject_name(request, subject) == 1;
    X509_NAME_free(subject);
    return ok || FAIL(error, "the organization must be 1 to 64 characters of UTF-8");
}

static bool add_extensions(X509_REQ *request, const struct request_fields *fields,
                           struct error *error)
{
    error_set(error, "out of memory");
    X509_EXTENSION *list = fields->numbers ? tnauthlist_make_numbers(fields->numbers, error)
                                           : tnauthlist_make(fields->spc);
    const char *issuer =
        fields->crl_issuer || fields->numbers ? fields->crl_issuer : REQUEST_US_CRL_ISSUER;
    X509_EXTENSION *point = list && fields->crl_url
                                ? request_make_distribution_point(fields->crl_url, issuer, error)
                                : NULL;
    STACK_OF(X509_EXTENSION) *extensions = NULL;
    bool ok = list && X509v3_add_ext(&extensions, list, -1) &&
              (!fields->crl_url || (point && X509v3_add_ext(&extensions, point, -1))) &&
              X509_REQ_add_extensions(request, extensions) == 1;
    sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);
    X509_EXTENSION_free(point);
    X509_EXTENSION_free(list);
    return ok;
}

X509_REQ *request_make(const struct request_fields *fields, struct error *error)
{
    X509_REQ *request = X509_REQ_new();
    /* OpenSSL 3.5 leaves the version unset, and then refuses to verify the request. */
    if (((request && X509_REQ_set_version(request, X509_REQ_VERSION_1) == 1) ||
         FAIL(error, "out of memory")) &&
        (fields->numbers || spc_check(fields->spc, error)) &&
        (!fields->organization || set_subject(request, fields, error)) &&
        add_extensions(request, fields, error)) {
        return request;
    }
    X509_REQ_free(request);
    return NULL;
}
