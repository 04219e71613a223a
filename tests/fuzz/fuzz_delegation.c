/* A length byte, a CA's TNAuthList of that length, and its delegate's: the delegate must gain
 * nothing that the CA lacks, and its numbers must survive being written again.
 * Brief runs: 20000 */
#include "support.h"

#include "stirvault/authority_read.h"
#include "stirvault/delegation.h"

#define TN_AUTH_LIST "1.3.6.1.5.5.7.1.26"

static void check_within(const struct number_table *part, const struct number_table *whole)
{
    struct number first;
    uint64_t count = 0;
    for (size_t i = 0; number_table_range_at(part, i, &first, &count); i++) {
        CHECK(count > 0 && number_table_holds(whole, &first));
    }
}

static void check_written_again(const struct number_table *numbers)
{
    struct error error;
    X509_EXTENSION *extension = tnauthlist_make_numbers(numbers, &error);
    X509 *certificate = X509_new();
    struct tn_scope again;
    CHECK(extension && X509_add_ext(certificate, extension, -1) &&
          tnauthlist_read_scope(certificate, &again, &error));
    struct number_table *lost = number_table_without(numbers, again.listed);
    struct number_table *gained = number_table_without(again.listed, numbers);
    CHECK(number_table_is_empty(lost) && number_table_is_empty(gained));
    number_table_free(gained);
    number_table_free(lost);
    number_table_free(again.listed);
    X509_free(certificate);
    X509_EXTENSION_free(extension);
}

static void check_delegate(const certificate_list *path, const struct tn_scope *claimed)
{
    struct tn_scope held;
    struct error error;
    CHECK(tnauthlist_read_scope(sk_X509_value(path, 1), &held, &error));
    CHECK(held.has_spc == (delegation_find_spc(path).text[0] != '\0'));
    if (!held.has_spc) {
        CHECK(!claimed->has_spc);
        check_within(claimed->listed, held.listed);
    }
    if (claimed->listed && !number_table_is_empty(claimed->listed)) {
        check_written_again(claimed->listed);
    }
    number_table_free(held.listed);
}

void fuzz(struct view input)
{
    size_t len = input.len > 0 ? (unsigned char)input.ptr[0] : 0;
    if (len >= input.len) {
        return;
    }
    certificate_list *path = sk_X509_new_null();
    CHECK(sk_X509_push(path, X509_new()) && sk_X509_push(path, X509_new()));
    add_extension(sk_X509_value(path, 0), TN_AUTH_LIST, view_skip(input, len + 1));
    add_extension(sk_X509_value(path, 1), TN_AUTH_LIST, (struct view){input.ptr + 1, len});
    struct authority authority = {0};
    struct error error;
    if (authority_read(path, &authority, &error)) {
        check_delegate(path, &authority.numbers);
    }
    CHECK(authority.is_delegate);
    authority_free(&authority);
    certificates_free(path);
}
