#include "confine_private.h"

#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

bool confine_find_accounts(const char *front_name, const char *custodian_name,
                           struct account *front, struct account *custodian, struct error *error)
{
    *custodian = (struct account){"root", 0, 0};
    return confine_find_account(front_name, front, error) &&
           (!custodian_name || confine_find_account(custodian_name, custodian, error)) &&
           ((front->uid != 0 && front->uid != custodian->uid) ||
            FAIL(error, "the front's user '%s' must be neither root nor the custodians'",
                 front->name));
}

static bool leave_root(const char *user, struct error *error)
{
    struct account account;
    if (geteuid() != 0) {
        return FAIL(error,
                    "the server is not started as root, so the front has the custodians' user");
    }
    return confine_find_account(user, &account, error) && confine_become(&account, false, error);
}

/* A service manager may grant capabilities to any user, and root may have been unable to leave. */
static void drop_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {{0}};
    syscall(SYS_capset, &header, none);
}

struct confinement confine_front(const char *user, bool keeps_directory, struct view readable)
{
    struct confinement result = {0};
    result.user.in_force = leave_root(user, &result.user.why_not);
    drop_capabilities();
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    result.landlock.in_force = confine_files(keeps_directory, readable, &result.landlock.why_not);
    result.seccomp.in_force = confine_calls(&result.seccomp.why_not);
    return result;
}
