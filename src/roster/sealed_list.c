#include "list_draft.h"

#include "stirvault/file.h"
#include "stirvault/parcel.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct list_layout {
    struct digest source;
    struct number_tally tally;
    uint64_t marks[];
};

static size_t size_for(size_t marks)
{
    return sizeof(struct list_layout) + marks * sizeof(uint64_t);
}

static bool fail_for_errno(struct error *error)
{
    return FAIL(error, "cannot make the list in memory: %s", strerror(errno));
}

/* Room that is not written to takes no memory. */
static bool make_room(struct list_draft *draft, size_t capacity, struct error *error)
{
    struct list_layout *old = draft->layout;
    int parcel =
        old ? draft->parcel : memfd_create("stirvault-list", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    size_t size = size_for(capacity);
    void *start = MAP_FAILED;
    if (parcel >= 0 && ftruncate(parcel, (off_t)size) == 0) {
        start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, parcel, 0);
    }
    if (start == MAP_FAILED) {
        if (!old) {
            file_close(&parcel);
        }
        return fail_for_errno(error);
    }
    if (old) {
        munmap(old, size_for(draft->capacity));
    }
    draft->layout = start;
    draft->parcel = parcel;
    draft->capacity = capacity;
    return true;
}

bool list_draft_add(struct list_draft *draft, const struct number_table *table, struct error *error)
{
    size_t needed = draft->count + number_marks_needed(table);
    if ((!draft->layout || needed > draft->capacity) && !make_room(draft, 2 * needed, error)) {
        return false;
    }
    draft->count += number_marks_write(table, draft->layout->marks + draft->count, &draft->tally);
    return true;
}

struct sealed_list *list_draft_seal(struct list_draft *draft, const struct digest *source,
                                    struct error *error)
{
    struct list_layout *layout = draft->layout;
    size_t size = size_for(number_marks_close(layout->marks, draft->count));
    layout->tally = draft->tally;
    struct digest own = {{0}};
    errno = ENOMEM;
    bool ok = source || digest_compute((struct view){(const char *)layout, size}, &own);
    layout->source = source ? *source : own;
    /* Nothing can be sealed while it is mapped for writing. */
    munmap(layout, size_for(draft->capacity));
    draft->layout = NULL;
    if (!ok || ftruncate(draft->parcel, (off_t)size) != 0 ||
        fcntl(draft->parcel, F_ADD_SEALS, PARCEL_SEALS) != 0) {
        file_close(&draft->parcel);
        fail_for_errno(error);
        return NULL;
    }
    error_set(error, "out of memory");
    return sealed_list_open(draft->parcel);
}

void list_draft_free(struct list_draft *draft)
{
    if (draft->layout) {
        munmap(draft->layout, size_for(draft->capacity));
        file_close(&draft->parcel);
    }
}

struct sealed_list *sealed_list_open(int parcel)
{
    struct sealed_list *list = calloc(1, sizeof *list);
    if (!list) {
        file_close(&parcel);
        return NULL;
    }
    atomic_init(&list->holders, 1);
    list->parcel = parcel;
    struct view bytes = parcel_open(parcel, &list->arena).in;
    if (bytes.len < sizeof(struct list_layout)) {
        sealed_list_release(list);
        return NULL;
    }
    const struct list_layout *layout = (const void *)bytes.ptr;
    list->source = layout->source;
    list->tally = layout->tally;
    list->marks = layout->marks;
    list->marks_count = (bytes.len - sizeof *layout) / sizeof(uint64_t);
    return list;
}

struct sealed_list *sealed_list_hold(struct sealed_list *list)
{
    if (list) {
        atomic_fetch_add(&list->holders, 1);
    }
    return list;
}

void sealed_list_release(struct sealed_list *list)
{
    if (list && atomic_fetch_sub(&list->holders, 1) == 1) {
        arena_free(&list->arena);
        file_close(&list->parcel);
        free(list);
    }
}

bool sealed_list_holds(const struct sealed_list *list, const struct number *number)
{
    return list && number_marks_hold(list->marks, list->marks_count, number);
}
