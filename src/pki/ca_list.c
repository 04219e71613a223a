/* The STI-PA's list of trusted STI-CAs (ATIS-1000084). */
#include "pa_private.h"

#include "stirvault/es256.h"
#include "stirvault/jws.h"

#include <openssl/x509v3.h>

/* Brings each of the three forms to the compact one. */
static bool unwrap(struct view bytes, struct buffer *token, struct error *error)
{
    if (!view_starts_with(bytes, "{")) {
        buffer_add(token, bytes);
        return true;
    }
    json_t *wrapper = json_parse_object(bytes, error);
    bool ok = wrapper != NULL;
    if (json_member(wrapper, "caList").ptr) {
        buffer_add(token, view_trim(json_member(wrapper, "caList")));
    } else if (json_member(wrapper, "protected").ptr) {
        buffer_add(token, json_member(wrapper, "protected"));
        buffer_add_text(token, ".");
        buffer_add(token, json_member(wrapper, "payload"));
        buffer_add_text(token, ".");
        buffer_add(token, json_member(wrapper, "signature"));
    } else if (wrapper) {
        ok = FAIL(error, "the JSON has neither 'caList' nor a JWS's 'protected'");
    }
    json_decref(wrapper);
    return ok;
}

static bool read_header(struct view encoded, struct pa_data *data, struct error *error)
{
    json_t *header = jws_decode_part(encoded, error);
    bool ok =
        (header || FAIL_IN(error, "its header")) &&
        (view_is(json_member(header, "alg"), "ES256") || FAIL(error, "its alg is not ES256")) &&
        (!json_object_get(header, "crit") || FAIL(error, "its header has an unknown 'crit'"));
    if (ok && json_member(header, "x5u").ptr) {
        data->signer_url = view_dup(json_member(header, "x5u"));
    }
    json_decref(header);
    return ok;
}

static bool read_number(const json_t *payload, const char *name, int64_t *value,
                        struct error *error)
{
    const json_t *member = json_object_get(payload, name);
    *value = json_integer_value(member);
    return ((json_is_integer(member) || view_to_int(json_view(member), value)) && *value >= 0) ||
           FAIL(error, "its '%s' is missing or not a whole number", name);
}

bool ca_list_parse(struct view bytes, struct pa_data *data, struct error *error)
{
    if (!unwrap(view_trim(view_skip_bom(bytes)), &data->token, error)) {
        return false;
    }
    struct jws jws;
    if (data->token.failed || !jws_split(buffer_view(&data->token), &jws)) {
        return FAIL(error, "it is not a signed CA list");
    }
    if (!read_header(jws.header, data, error)) {
        return false;
    }
    data->payload = jws_decode_part(jws.payload, error);
    return (data->payload || FAIL_IN(error, "its payload")) &&
           read_number(data->payload, "sequence", &data->sequence, error) &&
           read_number(data->payload, "exp", &data->expires, error) &&
           (json_is_array(json_object_get(data->payload, "trustList")) ||
            FAIL(error, "it has no 'trustList'"));
}

bool ca_list_is_signed_by(const struct pa_data *data, X509 *signer)
{
    struct jws jws;
    EVP_PKEY *key = X509_get0_pubkey(signer);
    return jws_split(buffer_view(&data->token), &jws) && es256_key_fits(key) &&
           es256_verify(key, jws.signing_input, jws.signature);
}

/* One PA root certifies several signers, and only their names tell their roles apart. */
bool ca_list_check_role(X509 *signer, const struct pa_authority *authority, struct error *error)
{
    if (!(X509_get_key_usage(signer) & KU_DIGITAL_SIGNATURE)) {
        return FAIL(error, "it is not in the role of list signer: it lacks digitalSignature");
    }
    struct name_text common_name = name_part(X509_get_subject_name(signer), NID_commonName);
    for (size_t i = 0; i < authority->list_signer_names_count; i++) {
        if (view_is(view_of(common_name.text), authority->list_signer_names[i])) {
            return true;
        }
    }
    return FAIL(error, "it is not in the role of list signer: its common name is not in "
                       "trust.ca-list-signer-name");
}

static bool check_root(X509 *root, const struct pa_authority *authority, struct error *error)
{
    bool is_barred = !authority->shared_root && certificates_have_key(authority->roots, root);
    const char *fault = !(X509_get_extension_flags(root) & EXFLAG_CA) ? "is not a CA"
                        : X509_self_signed(root, 0) != 1              ? "is not self-signed"
                        : is_barred ? "is a root of the STI-PA, and trust.shared-root is not set"
                                    : NULL;
    return !fault || FAIL(error, "'%s' %s", name_format(X509_get_subject_name(root)).text, fault);
}

static bool take_entry(struct pa_data *data, const json_t *entry,
                       const struct pa_authority *authority, struct error *error)
{
    certificate_list *found = certificates_parse(json_view(entry), error);
    bool ok =
        found && (sk_X509_num(found) == 1 || FAIL(error, "it is more than one certificate")) &&
        check_root(sk_X509_value(found, 0), authority, error) &&
        (X509_add_certs(data->roots, found, X509_ADD_FLAG_UP_REF | X509_ADD_FLAG_NO_DUP) == 1 ||
         FAIL(error, "out of memory"));
    certificates_free(found);
    return ok;
}

bool ca_list_open(struct pa_data *data, const struct pa_authority *authority, struct error *error)
{
    certificates_free(data->roots);
    json_decref(data->skipped);
    data->roots = sk_X509_new_null();
    data->skipped = json_array();
    const json_t *entries = json_object_get(data->payload, "trustList");
    for (size_t i = 0; data->roots && i < json_array_size(entries); i++) {
        if (!take_entry(data, json_array_get(entries, i), authority, error)) {
            error_prefix(error, "entry %zu", i + 1);
            json_array_append_new(data->skipped, json_text(view_of(error->text)));
        }
    }
    const char *first = json_string_value(json_array_get(data->skipped, 0));
    return sk_X509_num(data->roots) > 0 ||
           FAIL(error, "it lists no usable root%s%s", first ? ": " : "", first ? first : "");
}
