#include "traces.h"

#include "stirvault/audit_reader.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HEX4 "[0-9a-f][0-9a-f][0-9a-f][0-9a-f]"

typedef bool file_reader(const char *path, json_t *found, struct error *error);

/* In the order of their names. A directory that is not there has no files. */
static bool read_each(const char *directory, const char *pattern, file_reader *reader,
                      json_t *found, struct error *error)
{
    struct dirent **entries = NULL;
    int count = scandir(directory, &entries, NULL, alphasort);
    if (count < 0) {
        return errno == ENOENT || errno == ENOTDIR ||
               FAIL(error, "cannot read %.400s: %s", directory, strerror(errno));
    }
    bool ok = true;
    for (int i = 0; i < count; i++) {
        if (ok && fnmatch(pattern, entries[i]->d_name, FNM_PERIOD) == 0) {
            char *path = file_join(directory, entries[i]->d_name);
            ok = path ? reader(path, found, error) : FAIL(error, "out of memory");
            free(path);
        }
        free(entries[i]);
    }
    free((void *)entries);
    return ok;
}

/* Returns `found`, or releases it. */
static json_t *gather(const char *directory, const char *pattern, file_reader *reader,
                      json_t *found, struct error *error)
{
    if ((found || FAIL(error, "out of memory")) &&
        (!directory || read_each(directory, pattern, reader, found, error))) {
        return found;
    }
    json_decref(found);
    return NULL;
}

static void add_name(json_t *set, const json_t *object, const char *member)
{
    json_object_set_new(set, json_member(object, member).ptr, json_true());
}

static struct error taking_of(const char *credential, const char *key)
{
    struct error name;
    error_set(&name, "%s %s", credential ? credential : "", key ? key : "");
    return name;
}

static void take_record(json_t *logged, json_t *record)
{
    struct view event = json_member(record, "event");
    if (view_is(event, "key-generated")) {
        add_name(json_object_get(logged, "made"), record, "key");
        add_name(json_object_get(logged, "made"), record, "label");
    } else if (view_is(event, "certificate-taking") || view_is(event, "certificate-taken")) {
        add_name(json_object_get(logged, "taken"), record, "key");
        json_object_set_new(
            json_object_get(logged, "taken"),
            taking_of(json_member(record, "credential").ptr, json_member(record, "key").ptr).text,
            json_true());
    } else if (view_is(event, "certificate-revoked")) {
        add_name(json_object_get(logged, "revoked"), record, "x5u");
        add_name(json_object_get(logged, "revoked"), record, "certificate");
    } else if (view_is(event, TRACES_TAKEN_AS_NEW)) {
        json_t *keys = json_object_get(record, "unaccounted");
        for (size_t i = 0; i < json_array_size(keys); i++) {
            json_object_set_new(json_object_get(logged, "unaccounted"),
                                json_string_value(json_array_get(keys, i)), json_true());
        }
    } else if (view_is(event, "certificate-switched") || view_is(event, "store-loss-accepted")) {
        json_t *last = json_object_get(logged, "last");
        const char *credential = json_member(record, "credential").ptr;
        const json_t *before = json_object_get(last, credential);
        const char *time = json_member(record, "time").ptr;
        /* Within a chain the order holds whatever the clock did. */
        if (time &&
            (!before ||
             json_equal(json_object_get(before, "chain"), json_object_get(record, "chain")) ||
             strcmp(time, json_member(before, "time").ptr) >= 0)) {
            json_object_set(last, credential, record);
        }
    }
}

/* A damaged line is for `audit verify` to report. */
static void take_line(struct view line, void *logged)
{
    struct view event = audit_member(line, "event");
    if (view_starts_with(event, "certificate-") || view_starts_with(event, "store-") ||
        view_is(event, "key-generated")) {
        struct error ignored;
        json_t *record = json_parse_object(line, &ignored);
        take_record(logged, record);
        json_decref(record);
    }
}

json_t *enroll_read_log(const struct config *config, struct error *error)
{
    json_t *logged =
        json_pack("{s{}s{}s{}s{}s{}}", "made", "taken", "revoked", "unaccounted", "last");
    if ((logged || FAIL(error, "out of memory")) &&
        audit_read_kind(config->audit.dir, AUDIT_KIND_COMMAND, take_line, logged, error)) {
        return logged;
    }
    json_decref(logged);
    return NULL;
}

bool traces_logged_version(const json_t *logged, const char *credential, int64_t *number)
{
    const json_t *last = json_object_get(json_object_get(logged, "last"), credential);
    *number = store_number(last);
    return last != NULL;
}

bool traces_logged(const json_t *logged, const char *what, const char *name)
{
    return json_object_get(json_object_get(logged, what), name) != NULL;
}

bool traces_logged_taking(const json_t *logged, const char *credential, const char *key)
{
    return traces_logged(logged, "taken", taking_of(credential, key).text);
}

struct certificate_name traces_name_certificate(struct view chain)
{
    struct certificate_name name = {""};
    struct digest identity;
    if (certificate_identify_pem(chain, &identity)) {
        hex_write(name.text, digest_view(&identity));
    }
    return name;
}

bool traces_logged_revocation(const json_t *logged, struct view chain, const char *x5u)
{
    return chain.len > 0 && json_object_size(json_object_get(logged, "revoked")) > 0 &&
           (traces_logged(logged, "revoked", x5u) ||
            traces_logged(logged, "revoked", traces_name_certificate(chain).text));
}

static void add_key_of_chain(json_t *set, struct view pem, const char *value)
{
    struct error ignored;
    certificate_list *chain = certificates_parse(pem, &ignored);
    const X509 *leaf = chain ? certificates_find_leaf(chain, &ignored) : NULL;
    if (leaf && X509_get0_pubkey(leaf)) {
        json_object_set_new(set, key_fingerprint(X509_get0_pubkey(leaf)).text,
                            json_text(view_of(value)));
    }
    certificates_free(chain);
}

static void add_keys(json_t *set, const json_t *keys)
{
    for (size_t i = 0; i < json_array_size(keys); i++) {
        add_name(set, json_array_get(keys, i), "label");
        add_key_of_chain(set, json_member(json_array_get(keys, i), "chain"), "");
    }
}

/* A file that cannot be read accounts for no key, which errs towards doubt. */
static bool read_store_file(const char *path, json_t *set, struct error *error)
{
    struct buffer text = {0};
    json_t *object = file_read_regular(path, STORE_FILE_MAX, &text, error)
                         ? json_parse_object(buffer_view(&text), error)
                         : NULL;
    add_keys(set, store_keys(object));
    add_keys(set, store_keys(json_object_get(object, "current")));
    add_keys(set, store_keys(json_object_get(object, "previous")));
    add_keys(set, json_object_get(object, "discard"));
    json_decref(object);
    buffer_free(&text);
    return true;
}

static bool read_store(const char *path, json_t *set, struct error *error)
{
    read_each(path, "*.json", read_store_file, set, error);
    return true;
}

json_t *traces_of_stores(const struct config *config, struct error *error)
{
    return gather(config->stores_dir, "*", read_store, json_object(), error);
}

static bool read_published(const char *path, json_t *set, struct error *error)
{
    struct buffer text = {0};
    bool ok = file_read_regular(path, CERTIFICATE_FILE_MAX, &text, error);
    add_key_of_chain(set, buffer_view(&text), path);
    buffer_free(&text);
    return ok;
}

json_t *traces_in_repository(const struct config_credential *credential, struct error *error)
{
    char pattern[512];
    snprintf(pattern, sizeof pattern, "%s-" HEX4 HEX4 HEX4 HEX4 HEX4 ".pem",
             credential->managed.spc);
    return gather(credential->managed.repository_dir, pattern, read_published, json_object(),
                  error);
}

bool traces_is_renewal_label(const struct config_credential *credential, const char *label)
{
    char prefix[32];
    size_t len = (size_t)snprintf(prefix, sizeof prefix, "%.22s-", credential->name);
    struct view rest = view_of(view_starts_with(view_of(label), prefix) ? label + len : "");
    struct view number = view_split(&rest, '-');
    return number.len > 0 && view_only(number, "0123456789") && rest.len == 8 &&
           view_only(rest, "0123456789abcdef");
}
