/* Starting a child's program. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#define LAUNCH_FDS_MAX 3

struct launch {
    char *path;
    const char *argument; /* may be null */
    /* They become its descriptors from WIRE_FD_CONTROL on, and it gets no others. */
    int fds[LAUNCH_FDS_MAX];
    int count;
    bool is_trusted; /* with the whole environment */
};

/* Returns an errno value. */
int launch_program(const struct launch *launch, pid_t *pid);

/* Sets the environment that children inherit, unless the operator has. Call it before any thread
 * starts. */
void launch_tune_allocator(void);
