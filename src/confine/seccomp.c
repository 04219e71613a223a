/* The system calls that the front may make. Any other fails with EPERM, rather than ending the
 * process: a new C library must not be able to stop a carrier's calls. */
#include "confine_private.h"

#include "stirvault/bytes.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <seccomp.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* By name, since not every architecture has them all. */
static const char ALLOWED[] =
    /* memory and threads */
    "brk mmap mmap2 munmap mremap mprotect madvise futex futex_time64 set_robust_list rseq "
    "sched_yield sched_getaffinity exit exit_group restart_syscall rt_sigaction rt_sigprocmask "
    "rt_sigreturn sigreturn sigaltstack "
    /* facts */
    "clock_gettime clock_gettime64 clock_getres clock_nanosleep clock_nanosleep_time64 nanosleep "
    "gettimeofday time getpid gettid getuid geteuid getgid getegid getrandom getrlimit getrusage "
    "sysinfo uname "
    /* descriptors */
    "read readv pread64 write writev close dup lseek _llseek pipe pipe2 eventfd2 poll ppoll "
    "ppoll_time64 select pselect6 epoll_create1 epoll_ctl epoll_wait epoll_pwait "
    /* files, which Landlock and the user narrow */
    "stat lstat fstat newfstatat fstatat64 statx access faccessat faccessat2 readlink "
    "readlinkat getdents64 fchmod fsync rename renameat renameat2 unlink unlinkat "
    /* the network */
    "accept4 bind connect shutdown getsockname getpeername getsockopt setsockopt recvfrom recvmsg "
    "recvmmsg sendto sendmsg sendmmsg";

static const char FOR_SANITIZERS[] = "clone getdents ptrace wait4 getppid prctl";

static int allow_all(scmp_filter_ctx filter, const char *names)
{
    int result = 0;
    for (struct view rest = view_of(names); rest.ptr && result == 0;) {
        char name[32] = "";
        struct view word = view_split(&rest, ' ');
        memcpy(name, word.ptr, word.len < sizeof name ? word.len : sizeof name - 1);
        int call = seccomp_syscall_resolve_name(name);
        result = call < 0 ? 0 : seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 0);
    }
    return result;
}

static int allow_narrowly(scmp_filter_ctx filter)
{
    const scmp_datum_t low = 0xFFFFFFFF;
    const struct {
        int call;
        unsigned argument;
        scmp_datum_t mask;
        scmp_datum_t value;
    } rules[] = {
        /* Threads, but no processes. */
        {SCMP_SYS(clone), 0, CLONE_THREAD, CLONE_THREAD},
        {SCMP_SYS(tgkill), 0, low, (scmp_datum_t)getpid()},
        {SCMP_SYS(prlimit64), 0, low, 0},
        {SCMP_SYS(prctl), 0, low, PR_SET_NAME},
        /* No local sockets, behind which HSMs' own daemons listen. */
        {SCMP_SYS(socket), 0, low, AF_INET},
        {SCMP_SYS(socket), 0, low, AF_INET6},
        {SCMP_SYS(socket), 0, low, AF_NETLINK},
        {SCMP_SYS(socketpair), 1, 0xF, SOCK_STREAM},
        /* Not those that type into a terminal, or send a signal. */
        {SCMP_SYS(ioctl), 1, low, FIONREAD},
        {SCMP_SYS(ioctl), 1, low, FIONBIO},
        {SCMP_SYS(fcntl), 1, low, F_GETFD},
        {SCMP_SYS(fcntl), 1, low, F_SETFD},
        {SCMP_SYS(fcntl), 1, low, F_GETFL},
        {SCMP_SYS(fcntl), 1, low, F_SETFL},
        {SCMP_SYS(fcntl), 1, low, F_DUPFD_CLOEXEC},
        {SCMP_SYS(fcntl), 1, low, F_GET_SEALS},
    };
    /* Its flags are out of a filter's sight; this answer makes the C library use clone. */
    int result = seccomp_rule_add(filter, SCMP_ACT_ERRNO(ENOSYS), SCMP_SYS(clone3), 0);
    for (size_t i = 0; result == 0 && i < ARRAY_LEN(rules); i++) {
        struct scmp_arg_cmp test = {rules[i].argument, SCMP_CMP_MASKED_EQ, rules[i].mask,
                                    rules[i].value};
        result = seccomp_rule_add_array(filter, SCMP_ACT_ALLOW, rules[i].call, 1, &test);
    }
    return result;
}

/* Linux has a fourth access mode, which neither reads nor writes. Landlock lets it open any file,
 * and the owner could then change that file's mode. */
static int allow_opening(scmp_filter_ctx filter)
{
    static const scmp_datum_t MODES[] = {O_RDONLY, O_WRONLY, O_RDWR};
    int result = 0;
    for (size_t i = 0; result == 0 && i < ARRAY_LEN(MODES); i++) {
        struct scmp_arg_cmp flags = {1, SCMP_CMP_MASKED_EQ, O_ACCMODE, MODES[i]};
        result = seccomp_rule_add_array(filter, SCMP_ACT_ALLOW, SCMP_SYS(open), 1, &flags);
        flags.arg = 2;
        result = result
                     ? result
                     : seccomp_rule_add_array(filter, SCMP_ACT_ALLOW, SCMP_SYS(openat), 1, &flags);
    }
    return result;
}

bool confine_calls(struct error *error)
{
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
    int result = filter ? allow_all(filter, ALLOWED) : -ENOMEM;
    result = result ? result : allow_narrowly(filter);
    result = result ? result : allow_opening(filter);
    result = result || !CONFINE_SANITIZED ? result : allow_all(filter, FOR_SANITIZERS);
    result = result ? result : seccomp_load(filter);
    seccomp_release(filter);
    return result == 0 || FAIL(error, "cannot load a seccomp filter: %s", strerror(-result));
}
