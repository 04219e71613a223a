#include "stirvault/authority_read.h"

#include "extension.h"

#include "stirvault/constraints_read.h"
#include "stirvault/delegation.h"

#include <ctype.h>
#include <openssl/x509v3.h>
#include <string.h>

#define DOMAIN_LEN_MAX 253
/* 1.3.6.1.5.5.7.3.20, which OpenSSL 3.0 has no name for. */
#define SIP_DOMAIN_DER "\x2B\x06\x01\x05\x05\x07\x03\x14"

/* A wildcard is not a domain here (RFC 5922 section 7.2), and nor is a name for people to read. */
static bool add_domain(struct authority *authority, struct view name)
{
    char lower[DOMAIN_LEN_MAX + 1] = "";
    for (size_t i = 0; i < name.len && i < DOMAIN_LEN_MAX; i++) {
        lower[i] = (char)tolower((unsigned char)name.ptr[i]);
    }
    if (name.len == 0 || strspn(lower, "abcdefghijklmnopqrstuvwxyz0123456789-.") != name.len) {
        return true;
    }
    authority->domains = authority->domains ? authority->domains : json_array();
    return json_array_append_new(authority->domains, json_string(lower)) == 0;
}

/* The host of a "sip" URI with no user; else absent. */
static struct view domain_of_uri(struct view uri)
{
    if (!view_is_nocase(view_split(&uri, ':'), "sip") || view_contains(uri, '@')) {
        return view_of(NULL);
    }
    struct view host = view_split(&uri, ';');
    return view_split(&host, ':');
}

static bool add_names(struct authority *authority, const GENERAL_NAMES *names, int wanted)
{
    bool ok = true;
    for (int i = 0; ok && i < sk_GENERAL_NAME_num(names); i++) {
        int type = 0;
        const ASN1_STRING *name = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(names, i), &type);
        if (type == wanted) {
            ok = add_domain(authority,
                            type == GEN_URI ? domain_of_uri(asn1_view(name)) : asn1_view(name));
        }
    }
    return ok;
}

/* RFC 5924. A certificate for mail or code may bear a domain's name, yet not speak for it. */
static bool may_serve_sip(const X509 *leaf)
{
    int found = 0;
    EXTENDED_KEY_USAGE *purposes = X509_get_ext_d2i(leaf, NID_ext_key_usage, &found, NULL);
    bool allowed = found == -1;
    for (int i = 0; i < sk_ASN1_OBJECT_num(purposes); i++) {
        const ASN1_OBJECT *oid = sk_ASN1_OBJECT_value(purposes, i);
        int nid = OBJ_obj2nid(oid);
        allowed |= nid == NID_server_auth || nid == NID_client_auth ||
                   nid == NID_anyExtendedKeyUsage || oid_is(oid, SIP_DOMAIN_DER);
    }
    EXTENDED_KEY_USAGE_free(purposes);
    return allowed;
}

bool authority_read_domains(const X509 *leaf, struct authority *authority)
{
    if (!may_serve_sip(leaf)) {
        return true;
    }
    if (X509_get_ext_by_NID(leaf, NID_subject_alt_name, -1) < 0) {
        struct name_text name = name_part(X509_get_subject_name(leaf), NID_commonName);
        return add_domain(authority, view_of(name.text));
    }
    GENERAL_NAMES *names = X509_get_ext_d2i(leaf, NID_subject_alt_name, NULL, NULL);
    bool ok = add_names(authority, names, GEN_URI) &&
              (authority->domains || add_names(authority, names, GEN_DNS));
    GENERAL_NAMES_free(names);
    return ok;
}

bool authority_read(const certificate_list *path, struct authority *authority, struct error *error)
{
    const X509 *leaf = sk_X509_value(path, 0);
    authority->is_delegate = delegation_is_on_path(path);
    if (!delegation_check_path(path, error) ||
        !constraints_read(leaf, &authority->constraints, error)) {
        return false;
    }
    struct error ignored;
    tnauthlist_read_scope(leaf, &authority->numbers, &ignored);
    return authority->is_delegate || authority_read_domains(leaf, authority) ||
           FAIL(error, "out of memory");
}
