#include "confine_private.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define NOBODY 65534

bool confine_find_account(const char *name, struct account *account, struct error *error)
{
    const struct passwd *entry = getpwnam(name ? name : "stirvault-front");
    entry = entry || name ? entry : getpwnam("nobody");
    if (!entry && name) {
        return FAIL(error, "there is no user '%s'", name);
    }
    *account = (struct account){.uid = entry ? entry->pw_uid : NOBODY,
                                .gid = entry ? entry->pw_gid : NOBODY};
    snprintf(account->name, sizeof account->name, "%s", entry ? entry->pw_name : "nobody");
    return true;
}

bool confine_become(const struct account *account, bool with_groups, struct error *error)
{
    return ((with_groups ? initgroups(account->name, account->gid) : setgroups(0, NULL)) == 0 &&
            setresgid(account->gid, account->gid, account->gid) == 0 &&
            setresuid(account->uid, account->uid, account->uid) == 0) ||
           FAIL(error, "cannot become the user '%s': %s", account->name, strerror(errno));
}

bool confine_take_user(const char *name, struct error *error)
{
    struct account account;
    return !name || geteuid() != 0 ||
           (confine_find_account(name, &account, error) && confine_become(&account, true, error));
}
