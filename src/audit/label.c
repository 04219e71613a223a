#include "label.h"

#include <endian.h>
#include <string.h>

/* A skippable frame's magic number and length, and then whose it is. */
#define OPENING "\x5a\x2a\x4d\x18\x60\0\0\0stirvault-times1"

/* Numbers are little-endian. */
struct stored_label {
    char opening[sizeof OPENING - 1];
    uint64_t packed;
    uint64_t lines;
    uint64_t last_block;
    char earliest[AUDIT_TIME_SIZE - 1];
    char latest[AUDIT_TIME_SIZE - 1];
    uint64_t check;
};

_Static_assert(sizeof(struct stored_label) == LABEL_SIZE, "a label has no padding");

/* FNV-1a, against accidents: a reader that unpacks a block also holds it to its label. */
static uint64_t check_of(const struct stored_label *stored)
{
    uint64_t check = 0xcbf29ce484222325;
    for (size_t i = 0; i < offsetof(struct stored_label, check); i++) {
        check = (check ^ ((const unsigned char *)stored)[i]) * 0x100000001b3;
    }
    return htole64(check);
}

void label_write(const struct label *label, char bytes[LABEL_SIZE])
{
    struct stored_label stored = {.packed = htole64(label->packed),
                                  .lines = htole64(label->lines),
                                  .last_block = htole64(label->last_block)};
    memcpy(stored.opening, OPENING, sizeof stored.opening);
    memcpy(stored.earliest, label->span.earliest, sizeof stored.earliest);
    memcpy(stored.latest, label->span.latest, sizeof stored.latest);
    stored.check = check_of(&stored);
    memcpy(bytes, &stored, sizeof stored);
}

bool label_is_at(struct view bytes)
{
    return bytes.len >= sizeof OPENING - 1 && memcmp(bytes.ptr, OPENING, sizeof OPENING - 1) == 0;
}

bool label_read(const char bytes[LABEL_SIZE], struct label *label)
{
    struct stored_label stored;
    memcpy(&stored, bytes, sizeof stored);
    *label =
        (struct label){le64toh(stored.packed), le64toh(stored.lines), le64toh(stored.last_block)};
    memcpy(label->span.earliest, stored.earliest, sizeof stored.earliest);
    memcpy(label->span.latest, stored.latest, sizeof stored.latest);
    return label_is_at((struct view){bytes, LABEL_SIZE}) && stored.check == check_of(&stored);
}
