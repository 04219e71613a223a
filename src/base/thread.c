#include "stirvault/thread.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

struct start {
    const char *name;
    void *(*run)(void *);
    void *argument;
};

/* A thread names itself: naming another takes /proc, which the front cannot open. */
static void *begin(void *argument)
{
    struct start start = *(struct start *)argument;
    free(argument);
    pthread_setname_np(pthread_self(), start.name);
    return start.run(start.argument);
}

bool thread_detach(const char *name, void *(*run)(void *), void *argument)
{
    struct start *start = malloc(sizeof *start);
    if (!start) {
        return false;
    }
    *start = (struct start){name, run, argument};
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    bool started = pthread_create(&thread, NULL, begin, start) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started) {
        pthread_detach(thread);
    } else {
        free(start);
    }
    return started;
}
