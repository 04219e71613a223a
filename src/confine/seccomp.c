/* The system calls that the front may make. Any other fails with EPERM, rather than ending the
 * process: a new C library must not be able to stop a carrier's calls. */
#include "confine_private.h"

#include "stirvault/bytes.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/net.h>
#include <sched.h>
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
    "clock_gettime clock_gettime64 clock_getres clock_getres_time64 clock_nanosleep "
    "clock_nanosleep_time64 nanosleep gettimeofday time getpid gettid getuid geteuid getgid "
    "getegid getuid32 geteuid32 getgid32 getegid32 getrandom getrlimit ugetrlimit getrusage "
    "sysinfo uname "
    /* descriptors */
    "read readv pread64 write writev close dup lseek _llseek pipe pipe2 eventfd2 poll ppoll "
    "ppoll_time64 select _newselect pselect6 pselect6_time64 epoll_create1 epoll_ctl epoll_wait "
    "epoll_pwait "
    /* files, which Landlock and the user narrow */
    "stat lstat fstat stat64 lstat64 fstat64 newfstatat fstatat64 statx access faccessat "
    "faccessat2 readlink readlinkat getdents64 fchmod fsync rename renameat renameat2 unlink "
    "unlinkat "
    /* the network */
    "accept4 bind connect shutdown getsockname getpeername getsockopt setsockopt recv recvfrom "
    "recvmsg recvmmsg recvmmsg_time64 send sendto sendmsg sendmmsg";

static const char FOR_SANITIZERS[] = "clone getdents ptrace wait4 getppid prctl";

static int allow_all(scmp_filter_ctx filter, const char *names)
{
    int result = 0;
    for (struct view rest = view_of(names); rest.ptr && result == 0;) {
        char name[32] = "";
        struct view word = view_split(&rest, ' ');
        memcpy(name, word.ptr, word.len < sizeof name ? word.len : sizeof name - 1);
        /* Any other negative number stands for a call that is absent here, or that also goes
         * through socketcall. libseccomp knows what to do with both. */
        int call = seccomp_syscall_resolve_name(name);
        result = call == __NR_SCMP_ERROR ? 0 : seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 0);
    }
    return result;
}

static bool is_s390(uint32_t arch)
{
    return arch == SCMP_ARCH_S390X || arch == SCMP_ARCH_S390;
}

static int allow_narrowly(scmp_filter_ctx filter, uint32_t arch)
{
    const scmp_datum_t low = 0xFFFFFFFF;
    const struct {
        int call;
        unsigned argument;
        scmp_datum_t mask;
        scmp_datum_t value;
    } rules[] = {
        /* Threads, but no processes. s390 has the stack before the flags. */
        {SCMP_SYS(clone), is_s390(arch) ? 1 : 0, CLONE_THREAD, CLONE_THREAD},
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

/* None that sends a signal. */
static int allow_fcntl(scmp_filter_ctx filter, int call)
{
    static const scmp_datum_t COMMANDS[] = {F_GETFD, F_SETFD,         F_GETFL,
                                            F_SETFL, F_DUPFD_CLOEXEC, F_GET_SEALS};
    int result = 0;
    for (size_t i = 0; result == 0 && i < ARRAY_LEN(COMMANDS); i++) {
        struct scmp_arg_cmp command = {1, SCMP_CMP_MASKED_EQ, UINT32_MAX, COMMANDS[i]};
        result = seccomp_rule_add_array(filter, SCMP_ACT_ALLOW, call, 1, &command);
    }
    return result;
}

/* libseccomp lets each allowed socket call through socketcall too, whose arguments are out of a
 * filter's sight. On POWER the C library does without it, so it is shut. Elsewhere it may be the
 * only way, and the test of a pair's type would then be made on a pointer. */
static int settle_socketcall(scmp_filter_ctx filter, uint32_t arch)
{
    if (arch == SCMP_ARCH_PPC64LE || arch == SCMP_ARCH_PPC64 || arch == SCMP_ARCH_PPC) {
        return seccomp_rule_add(filter, SCMP_ACT_ERRNO(ENOSYS), SCMP_SYS(socketcall), 0);
    }
    struct scmp_arg_cmp pair = {0, SCMP_CMP_EQ, SYS_SOCKETPAIR, 0};
    return seccomp_rule_add_array(filter, SCMP_ACT_ALLOW, SCMP_SYS(socketcall), 1, &pair);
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

int confine_add_calls(scmp_filter_ctx filter, uint32_t arch)
{
    int result = settle_socketcall(filter, arch);
    result = result ? result : allow_all(filter, ALLOWED);
    result = result ? result : allow_narrowly(filter, arch);
    result = result ? result : allow_fcntl(filter, SCMP_SYS(fcntl));
    result = result ? result : allow_fcntl(filter, SCMP_SYS(fcntl64));
    return result ? result : allow_opening(filter);
}

bool confine_calls(struct error *error)
{
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
    int result = filter ? confine_add_calls(filter, seccomp_arch_native()) : -ENOMEM;
    result = result || !CONFINE_SANITIZED ? result : allow_all(filter, FOR_SANITIZERS);
    result = result ? result : seccomp_load(filter);
    seccomp_release(filter);
    return result == 0 || FAIL(error, "cannot load a seccomp filter: %s", strerror(-result));
}
