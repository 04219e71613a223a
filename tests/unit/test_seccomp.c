/* The front's filter as libseccomp compiles it for other machines, run by an interpreter. */
#include "confine/confine_private.h"

#include "support.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/net.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#define POINTER 0x7ffc1230
#define CALLS_MAX 512

struct machine {
    uint32_t arch;
    struct sock_filter code[BPF_MAXINSNS];
    size_t count;
};

static bool is_little(const struct machine *machine)
{
    return (machine->arch & __AUDIT_ARCH_LE) != 0;
}

static void compile(struct machine *machine, const char *name)
{
    uint32_t arch = machine->arch = seccomp_arch_resolve_name(name);
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
    int fd = memfd_create("filter", MFD_CLOEXEC);
    REQUIRE(seccomp_arch_remove(filter, SCMP_ARCH_NATIVE) == 0);
    REQUIRE(seccomp_arch_add(filter, arch) == 0);
    REQUIRE(confine_add_calls(filter, arch) == 0);
    REQUIRE(seccomp_export_bpf(filter, fd) == 0);
    ssize_t size = pread(fd, machine->code, sizeof machine->code, 0);
    REQUIRE(size > 0);
    machine->count = (size_t)size / sizeof *machine->code;
    for (size_t i = 0; i < machine->count; i++) {
        struct sock_filter *each = &machine->code[i];
        each->code = is_little(machine) ? le16toh(each->code) : be16toh(each->code);
        each->k = is_little(machine) ? le32toh(each->k) : be32toh(each->k);
    }
    close(fd);
    seccomp_release(filter);
}

/* Asking by name would give libseccomp's negative number, not the kernel's. */
static uint32_t number_of(const struct machine *machine, const char *call)
{
    for (int number = 0; number < CALLS_MAX; number++) {
        char *name = seccomp_syscall_resolve_num_arch(machine->arch, number);
        bool found = name && strcmp(name, call) == 0;
        free(name);
        if (found) {
            return (uint32_t)number;
        }
    }
    fail_at(__FILE__, __LINE__, "%#x has no %s", machine->arch, call);
}

static bool allows(const struct machine *machine, const char *call, uint32_t first, uint32_t second)
{
    uint32_t data[sizeof(struct seccomp_data) / 4] = {number_of(machine, call), machine->arch};
    size_t arguments = offsetof(struct seccomp_data, args) / 4 + (is_little(machine) ? 0 : 1);
    data[arguments] = first;
    data[arguments + 2] = second;
    uint32_t value = 0;
    for (size_t at = 0; at < machine->count; at++) {
        struct sock_filter step = machine->code[at];
        if (step.code == (BPF_LD | BPF_ABS)) {
            value = data[step.k / 4];
        } else if (step.code == (BPF_ALU | BPF_AND)) {
            value &= step.k;
        } else if (step.code == BPF_JMP) {
            at += step.k;
        } else if (step.code == (BPF_JMP | BPF_JEQ)) {
            at += value == step.k ? step.jt : step.jf;
        } else if (step.code == (BPF_JMP | BPF_JGE)) {
            at += value >= step.k ? step.jt : step.jf;
        } else {
            CHECK(step.code == BPF_RET, "instruction %#x", step.code);
            return step.k == SECCOMP_RET_ALLOW;
        }
    }
    fail_at(__FILE__, __LINE__, "the filter has no end");
}

static void check_allows_all(const char *name, const char *calls)
{
    static struct machine machine;
    compile(&machine, name);
    for (struct view rest = view_of(calls); rest.ptr;) {
        char *call = view_dup(view_split(&rest, ' '));
        CHECK(allows(&machine, call, 3, POINTER), "%s refuses %s", name, call);
        free(call);
    }
}

static const char *const MACHINES[] = {"x86_64", "aarch64", "ppc64le", "s390x", "x86", "arm"};

TEST(every_machine_can_use_the_network)
{
    for (size_t i = 0; i < ARRAY_LEN(MACHINES); i++) {
        check_allows_all(MACHINES[i], "accept4 bind connect shutdown getsockname getpeername "
                                      "getsockopt setsockopt recvfrom recvmsg recvmmsg sendto "
                                      "sendmsg sendmmsg");
    }
}

/* These have negative numbers on x86_64 and aarch64. */
TEST(calls_that_only_some_machines_have_are_kept)
{
    check_allows_all("ppc64le", "send recv _llseek _newselect ugetrlimit");
    check_allows_all("s390x", "sigreturn");
    check_allows_all("arm", "send recv mmap2 fstat64 getuid32 futex_time64 clock_gettime64");
}

TEST(every_machine_narrows_the_same_calls)
{
    static struct machine machine;
    for (size_t i = 0; i < ARRAY_LEN(MACHINES); i++) {
        const char *name = MACHINES[i];
        compile(&machine, name);
        const char *control = machine.arch & __AUDIT_ARCH_64BIT ? "fcntl" : "fcntl64";
        CHECK(allows(&machine, "socket", AF_INET, SOCK_STREAM), "%s", name);
        CHECK(!allows(&machine, "socket", AF_UNIX, SOCK_STREAM), "%s", name);
        CHECK(allows(&machine, "socketpair", AF_UNIX, SOCK_STREAM), "%s", name);
        CHECK(!allows(&machine, "socketpair", AF_UNIX, SOCK_DGRAM), "%s", name);
        CHECK(allows(&machine, control, 3, F_SETFL), "%s", name);
        CHECK(!allows(&machine, control, 3, F_SETOWN), "%s", name);
        CHECK(!allows(&machine, "listen", 3, 1), "%s", name);
        CHECK(!allows(&machine, "execve", POINTER, POINTER), "%s", name);
    }
}

TEST(every_machine_makes_threads_but_no_processes)
{
    static struct machine machine;
    for (size_t i = 0; i < ARRAY_LEN(MACHINES); i++) {
        compile(&machine, MACHINES[i]);
        bool swapped = machine.arch == SCMP_ARCH_S390X;
        CHECK(allows(&machine, "clone", CLONE_THREAD, SIGCHLD) != swapped, "%s", MACHINES[i]);
        CHECK(allows(&machine, "clone", SIGCHLD, CLONE_THREAD) == swapped, "%s", MACHINES[i]);
    }
}

TEST(socketcall_is_open_only_where_the_c_library_needs_it)
{
    static const uint32_t NEEDED[] = {
        SYS_SOCKET,   SYS_SOCKETPAIR, SYS_BIND,       SYS_CONNECT,     SYS_ACCEPT4,    SYS_SEND,
        SYS_RECV,     SYS_SENDTO,     SYS_RECVFROM,   SYS_SENDMSG,     SYS_RECVMSG,    SYS_SENDMMSG,
        SYS_SHUTDOWN, SYS_SETSOCKOPT, SYS_GETSOCKOPT, SYS_GETSOCKNAME, SYS_GETPEERNAME};
    static const char *const WITH_IT[] = {"ppc64le", "s390x", "x86"};
    static struct machine machine;
    for (size_t i = 0; i < ARRAY_LEN(WITH_IT); i++) {
        compile(&machine, WITH_IT[i]);
        bool is_open = machine.arch != SCMP_ARCH_PPC64LE;
        for (size_t j = 0; j < ARRAY_LEN(NEEDED); j++) {
            CHECK(allows(&machine, "socketcall", NEEDED[j], POINTER) == is_open, "%s, call %u",
                  WITH_IT[i], NEEDED[j]);
        }
        CHECK(!allows(&machine, "socketcall", SYS_LISTEN, POINTER), "%s", WITH_IT[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_machine_can_use_the_network),
        cmocka_unit_test(calls_that_only_some_machines_have_are_kept),
        cmocka_unit_test(every_machine_narrows_the_same_calls),
        cmocka_unit_test(every_machine_makes_threads_but_no_processes),
        cmocka_unit_test(socketcall_is_open_only_where_the_c_library_needs_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
