/* Takes from a process what it does not need. These must be called before it has threads, and
 * cannot be undone. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

#include <sys/types.h>

struct account {
    char name[64];
    uid_t uid;
    gid_t gid;
};

/* A null name means the front's default: stirvault-front if that user exists, or else nobody. */
bool confine_find_account(const char *name, struct account *account, struct error *error);

/* Becomes that user, with its groups. It does nothing without a name, or unless run as root. */
bool confine_take_user(const char *name, struct error *error);

/* One protection, and why it is not in force. */
struct protection {
    bool in_force;
    struct error why_not;
};

struct confinement {
    struct protection user;     /* it is not the custodians' user */
    struct protection landlock; /* it opens only the system's files and its working directory */
    struct protection seccomp;  /* it runs no program, and reaches no other process */
};

/* Confines the front as far as this machine allows. `user` is as for confine_find_account. With
 * `keeps_directory`, it may go on writing in its working directory. It may also read what the
 * paths in `readable`, each with a NUL after it, lead to now. */
struct confinement confine_front(const char *user, bool keeps_directory, struct view readable);

/* The users that the children would run as, from names that may be null. It fails if one is
 * unknown, or if the front's is root or the custodians'. */
bool confine_find_accounts(const char *front_name, const char *custodian_name,
                           struct account *front, struct account *custodian, struct error *error);
