/* A numbers-file, as a person or a spreadsheet writes it.
 * Brief runs: 30000 */
#include "support.h"

#include "stirvault/number_list.h"

/* Null if the text is refused. */
static struct number_table *read_table(struct view text)
{
    struct number_table *table = number_table_new();
    struct error error;
    if (number_table_add_file(table, text, NULL, &error)) {
        number_table_close(table);
        return table;
    }
    CHECK(view_is_utf16(text) || view_starts_with(view_of(error.text), "line "));
    number_table_free(table);
    return NULL;
}

/* Each run of digits in the text serves as a number to ask about. */
static void check_agreement(const struct number_table *one, const struct number_table *other,
                            struct view text)
{
    struct number number = {""};
    size_t len = 0;
    for (size_t i = 0; i < text.len; i++) {
        if (text.ptr[i] < '0' || text.ptr[i] > '9' || len == NUMBER_LEN_MAX) {
            len = 0;
            continue;
        }
        number.text[len++] = text.ptr[i];
        number.text[len] = '\0';
        CHECK(number_table_holds(one, &number) == number_table_holds(other, &number));
    }
}

/* A comment before the text and a blank line after it change nothing. */
void fuzz(struct view input)
{
    struct number_table *table = read_table(input);
    if (table) {
        struct buffer padded = {0};
        buffer_add_text(&padded, "# 12155550100;\"number\n");
        buffer_add(&padded, view_skip_bom(input));
        buffer_add_text(&padded, "\r\n\r\n");
        struct number_table *again = read_table(buffer_view(&padded));
        CHECK(again != NULL);
        check_agreement(table, again, buffer_view(&padded));
        number_table_free(again);
        buffer_free(&padded);
    }
    number_table_free(table);
}
