/* The commands that have asked something of this supervisor, as control.h describes, and wait for
 * its answer. Nothing here blocks. */
#pragma once

#include "stirvault/control.h"

#include <poll.h>

#define CALLERS_MAX 64

enum caller_wish {
    WISH_UNSAID,
    WISH_RELOAD,     /* it needs one that has not begun yet */
    WISH_OUTCOME,    /* of the reload under way */
    WISH_REVOCATION, /* to hear that it is in force */
};

struct callers {
    int listener; /* -1 until it is open */
    struct waiting {
        int fd;
        enum caller_wish wish;
        int64_t since_ms;
    } waiting[CALLERS_MAX];
    size_t count;
};

/* Checks a CONTROL_REVOKED, and does what it calls for. */
typedef bool revocation_handler(void *context, const struct frame *request, struct error *error);

/* Takes in new callers and their requests. */
void callers_read(struct callers *callers, const char *state_dir, revocation_handler *handler,
                  void *context);

/* Adds what is to be polled, for which there must be room for CALLERS_MAX + 1; returns how many. */
size_t callers_watch(const struct callers *callers, struct pollfd *watched);

bool callers_have(const struct callers *callers, enum caller_wish wish);
void callers_promote(struct callers *callers, enum caller_wish from, enum caller_wish to);

/* Answers all who have this wish. A null `problem` means success. */
void callers_answer(struct callers *callers, enum caller_wish wish, const char *problem);

void callers_close(struct callers *callers);
