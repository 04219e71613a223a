#include "stirvault/number_marks.h"

#include "number_spans.h"

/* A mark is a key, and below it one of these. A key has at most 61 bits. */
enum mark_kind {
    MARK_FIRST,
    MARK_ALONE,
    MARK_LAST
};
#define KIND_BITS 2

#define FIRST_KEY_OF_7_DIGITS UINT64_C(10000000)
#define FIRST_KEY_OF_10_DIGITS UINT64_C(10000000000)

#define RADIX_BITS 8
#define RADIX (1U << RADIX_BITS)
#define FEW 48

static uint64_t mark_of(uint64_t key, enum mark_kind kind)
{
    return key << KIND_BITS | (uint64_t)kind;
}

static enum mark_kind kind_of(uint64_t mark)
{
    return (enum mark_kind)(mark & ((1U << KIND_BITS) - 1));
}

size_t number_marks_needed(const struct number_table *table)
{
    return 2 * table->count;
}

size_t number_marks_write(const struct number_table *table, uint64_t *marks,
                          struct number_tally *tally)
{
    size_t count = 0;
    for (size_t i = 0; i < table->count; i++) {
        struct span span = table->spans[i];
        marks[count++] = mark_of(span.first, span.first == span.last ? MARK_ALONE : MARK_FIRST);
        if (span.first != span.last) {
            marks[count++] = mark_of(span.last, MARK_LAST);
        }
        tally->short_entries += span.first < FIRST_KEY_OF_7_DIGITS;
        tally->ten_digit_entries += span.first / FIRST_KEY_OF_10_DIGITS == 1;
    }
    tally->entries += table->count;
    return count;
}

static void sort_few(uint64_t *marks, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        uint64_t mark = marks[i];
        size_t at = i;
        for (; at > 0 && marks[at - 1] > mark; at--) {
            marks[at] = marks[at - 1];
        }
        marks[at] = mark;
    }
}

/* Groups the marks by their digit at `shift`, and gives the end of each group. */
static void distribute(uint64_t *marks, size_t count, unsigned shift, size_t ends[RADIX])
{
    size_t next[RADIX];
    for (size_t i = 0; i < count; i++) {
        ends[(marks[i] >> shift) % RADIX]++;
    }
    for (size_t digit = 0, start = 0; digit < RADIX; start = ends[digit++]) {
        next[digit] = start;
        ends[digit] += start;
    }
    for (size_t digit = 0; digit < RADIX; digit++) {
        while (next[digit] < ends[digit]) {
            size_t from = next[digit];
            uint64_t mark = marks[from];
            size_t place = next[(mark >> shift) % RADIX]++;
            marks[from] = marks[place];
            marks[place] = mark;
        }
    }
}

/* A radix sort, since qsort takes as much memory again. Each level settles
 * eight bits or more, so there are at most eight. */
static void sort(uint64_t *marks, size_t count) /* NOLINT(misc-no-recursion) */
{
    if (count <= FEW) {
        sort_few(marks, count);
        return;
    }
    uint64_t differing = 0;
    for (size_t i = 1; i < count; i++) {
        differing |= marks[i] ^ marks[0];
    }
    unsigned shift = 0;
    while (differing >> shift >= RADIX) {
        shift++;
    }
    size_t ends[RADIX] = {0};
    distribute(marks, count, shift, ends);
    for (size_t digit = 0, start = 0; shift > 0 && digit < RADIX; start = ends[digit++]) {
        sort(marks + start, ends[digit] - start);
    }
}

size_t number_marks_close(uint64_t *marks, size_t count)
{
    sort(marks, count);
    size_t kept = 0;
    size_t open_ranges = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t mark = marks[i];
        open_ranges -= kind_of(mark) == MARK_LAST;
        if (open_ranges == 0 && (kept == 0 || marks[kept - 1] != mark)) {
            marks[kept++] = mark;
        }
        open_ranges += kind_of(mark) == MARK_FIRST;
    }
    return kept;
}

bool number_marks_hold(const uint64_t *marks, size_t count, const struct number *number)
{
    uint64_t key = number_key(number);
    size_t low = 0;
    for (size_t high = key ? count : 0; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (marks[middle] >> KIND_BITS < key) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low < count && (marks[low] >> KIND_BITS == key || kind_of(marks[low]) == MARK_LAST);
}
