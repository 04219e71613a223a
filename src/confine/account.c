#include "confine_private.h"

#include <errno.h>
#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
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

static bool become(const struct account *account, bool with_groups, struct error *error)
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
           (confine_find_account(name, &account, error) && become(&account, true, error));
}

static bool leave_root(const char *user, struct error *error)
{
    struct account account;
    if (geteuid() != 0) {
        return FAIL(error,
                    "the server is not started as root, so the front has the custodians' user");
    }
    return confine_find_account(user, &account, error) && become(&account, false, error);
}

/* A service manager may grant capabilities to any user, and root may have been unable to leave. */
static void drop_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {{0}};
    syscall(SYS_capset, &header, none);
}

struct confinement confine_front(const char *user, bool keeps_directory)
{
    struct confinement result = {0};
    result.user.in_force = leave_root(user, &result.user.why_not);
    drop_capabilities();
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    result.landlock.in_force = confine_files(keeps_directory, &result.landlock.why_not);
    result.seccomp.in_force = confine_calls(&result.seccomp.why_not);
    return result;
}
