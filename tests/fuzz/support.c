#include "support.h"

#include "stirvault/digest.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/number.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz((struct view){(const char *)data, size});
    return 0;
}

void check_failed(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
    abort();
}

struct buffer encode_backticks(struct view input)
{
    struct buffer out = {0};
    while (input.len > 0) {
        buffer_add(&out, view_split(&input, '`'));
        base64url_encode(&out, view_split(&input, '`'));
    }
    return out;
}

struct buffer fixture(const char *name)
{
    struct buffer contents = {0};
    struct error error;
    char *path = file_join(FIXTURES, name);
    CHECK(path && file_read(path, CERTIFICATE_FILE_MAX, &contents, &error));
    free(path);
    return contents;
}

certificate_list *fixture_certificates(const char *name)
{
    struct buffer pem = fixture(name);
    struct error error;
    certificate_list *list = certificates_parse(buffer_view(&pem), &error);
    CHECK(list);
    buffer_free(&pem);
    return list;
}

struct chain *fixture_chain(void)
{
    certificate_list *roots = fixture_certificates("root.pem");
    struct trust *trust = trust_new(roots);
    struct buffer pem = fixture("chain.pem");
    struct chain *chain = chain_judge(buffer_view(&pem), trust, NOW);
    CHECK(chain && chain->verdict.cause == CAUSE_NONE);
    buffer_free(&pem);
    trust_release(trust);
    certificates_free(roots);
    return chain;
}

const struct pa_authority *fixture_authority(void)
{
    static const char *const NAMES[] = {"STI-PA CA List"};
    static struct pa_authority authority = {
        .list_signer_names = NAMES, .list_signer_names_count = 1, .now = NOW};
    if (!authority.roots) {
        authority.roots = fixture_certificates("pa-root.pem");
        authority.signers = fixture_certificates("pa-signer.pem");
    }
    return &authority;
}

bool was_signed(struct view bytes)
{
    static struct buffer digests;
    if (!digests.data) {
        digests = fixture("signed.sha256");
    }
    struct digest digest;
    CHECK(digest_compute(bytes, &digest));
    struct buffer hex = {0};
    hex_encode(&hex, digest_view(&digest));
    CHECK(digests.data && hex.data);
    bool found = strstr(digests.data, hex.data) != NULL;
    buffer_free(&hex);
    return found;
}

bool lies_within(struct view part, struct view whole)
{
    uintptr_t offset = (uintptr_t)part.ptr - (uintptr_t)whole.ptr;
    return part.len == 0 || (offset <= whole.len && part.len <= whole.len - offset);
}

bool is_canonical_number(const char *text)
{
    size_t len = strlen(text);
    return len > 0 && len <= NUMBER_LEN_MAX && strspn(text, "0123456789*#") == len;
}

void add_extension(X509 *certificate, const char *oid, struct view value)
{
    ASN1_OBJECT *object = OBJ_txt2obj(oid, 1);
    ASN1_OCTET_STRING *data = ASN1_OCTET_STRING_new();
    CHECK(object && data && ASN1_STRING_set(data, value.ptr, (int)value.len));
    X509_EXTENSION *extension = X509_EXTENSION_create_by_OBJ(NULL, object, 0, data);
    CHECK(extension && X509_add_ext(certificate, extension, -1));
    X509_EXTENSION_free(extension);
    ASN1_OCTET_STRING_free(data);
    ASN1_OBJECT_free(object);
}
