/* A file is one line of JSON, {"version": 1, "source", "accepted", "signers"}, and then the
 * document as it was received. It is authenticated again whenever it is read. */
#include "trust_copy.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define FORMAT_VERSION 1
#define FILE_MAX (CRL_BYTES_MAX + 1024 * 1024)
#define NAME_DIGEST_LEN 8

bool trust_copy_is_for(const struct trust_feed *feed, const struct trust_feed *other)
{
    return feed->kind == other->kind &&
           (feed->kind == PA_CA_LIST ||
            strcmp(feed->source->location, other->source->location) == 0) &&
           (!feed->ca || certificates_have_key(feed->ca, sk_X509_value(other->ca, 0)));
}

static void add_digest(struct buffer *path, struct view bytes)
{
    struct digest digest = {0};
    path->failed |= !digest_compute(bytes, &digest);
    buffer_add_text(path, "-");
    hex_encode(path, (struct view){digest_view(&digest).ptr, NAME_DIGEST_LEN});
}

static bool find_path(const char *directory, const struct trust_feed *feed, struct buffer *path,
                      struct error *error)
{
    buffer_printf(path, "%s/%s", directory, trust_feed_kind(feed));
    if (feed->kind != PA_CA_LIST) {
        add_digest(path, view_of(feed->source->location));
    }
    if (feed->ca) {
        add_digest(path, asn1_view(X509_get0_pubkey_bitstr(sk_X509_value(feed->ca, 0))));
    }
    return !path->failed || FAIL(error, "out of memory");
}

static bool decode(struct view rest, struct trust_copy *copy, struct error *error)
{
    json_t *header = json_parse_object(view_split(&rest, '\n'), error);
    struct view signers = json_member(header, "signers");
    bool ok = json_integer_value(json_object_get(header, "version")) == FORMAT_VERSION ||
              FAIL(error, "it is damaged, or from a later release");
    if (ok && signers.len > 0) {
        copy->signers = certificates_parse(signers, error);
        ok = copy->signers != NULL;
    }
    copy->accepted = json_integer_value(json_object_get(header, "accepted"));
    buffer_add(&copy->bytes, rest);
    json_decref(header);
    return ok;
}

bool trust_copy_load(const char *directory, const struct trust_feed *feed, struct trust_copy *copy,
                     struct error *error)
{
    struct buffer path = {0};
    struct buffer text = {0};
    bool ok =
        find_path(directory, feed, &path, error) &&
        ((access(path.data, F_OK) != 0 && errno == ENOENT) ||
         (file_read(path.data, FILE_MAX, &text, error) && decode(buffer_view(&text), copy, error)));
    buffer_free(&path);
    buffer_free(&text);
    return ok;
}

bool trust_copy_save(const char *directory, const struct trust_feed *feed, struct error *error)
{
    struct buffer signers = {0};
    certificates_write(&signers, feed->copy.signers);
    json_t *header =
        json_pack("{si so sI ss}", "version", FORMAT_VERSION, "source",
                  json_text(view_of(feed->source->name)), "accepted",
                  (json_int_t)feed->copy.accepted, "signers", buffer_view(&signers).ptr);
    struct buffer text = {0};
    json_write(&text, header);
    buffer_add_text(&text, "\n");
    buffer_add(&text, buffer_view(&feed->copy.bytes));
    struct buffer path = {.failed = signers.failed || text.failed};
    bool ok = find_path(directory, feed, &path, error) &&
              file_replace(path.data, buffer_view(&text), 0644, error);
    json_decref(header);
    buffer_free(&signers);
    buffer_free(&text);
    buffer_free(&path);
    return ok;
}

bool trust_copy_clone(const struct trust_copy *from, struct trust_copy *to)
{
    buffer_add(&to->bytes, buffer_view(&from->bytes));
    to->signers = from->signers ? X509_chain_up_ref(from->signers) : NULL;
    to->accepted = from->accepted;
    return !to->bytes.failed;
}

void trust_copy_free(struct trust_copy *copy)
{
    buffer_free(&copy->bytes);
    certificates_free(copy->signers);
    pa_data_free(&copy->data);
    *copy = (struct trust_copy){0};
}
