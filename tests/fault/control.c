#include "control.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static struct control unshared;
struct control *control = &unshared;

static bool map_file(const char *path)
{
    int fd = open(path, O_RDWR | O_CLOEXEC);
    if (fd < 0) {
        return false;
    }
    void *mapped = lseek(fd, 0, SEEK_END) == (off_t)sizeof *control
                       ? mmap(NULL, sizeof *control, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)
                       : MAP_FAILED;
    close(fd);
    if (mapped == MAP_FAILED) {
        return false;
    }
    control = mapped;
    return true;
}

bool control_open(void)
{
    const char *path = getenv("FAULT_PKCS11_CONTROL");
    const char *latency = getenv("FAULT_PKCS11_LATENCY_US");
    if (path) {
        return map_file(path);
    }
    cell_set(&control->latency_us, latency ? strtol(latency, NULL, 10) : 0);
    return true;
}

int64_t cell_get(const cell *source)
{
    return atomic_load_explicit(source, memory_order_relaxed);
}

void cell_set(cell *target, int64_t number)
{
    atomic_store_explicit(target, number, memory_order_relaxed);
}

int64_t cell_add(cell *target, int64_t amount)
{
    return atomic_fetch_add_explicit(target, amount, memory_order_relaxed) + amount;
}

static bool replace(cell *target, int64_t expected, int64_t number)
{
    return atomic_compare_exchange_weak_explicit(target, &expected, number, memory_order_relaxed,
                                                 memory_order_relaxed);
}

void cell_raise(cell *peak, int64_t number)
{
    int64_t seen = cell_get(peak);
    while (seen < number && !replace(peak, seen, number)) {
        seen = cell_get(peak);
    }
}

bool cell_take(cell *remaining)
{
    int64_t seen = cell_get(remaining);
    while (seen > 0 && !replace(remaining, seen, seen - 1)) {
        seen = cell_get(remaining);
    }
    return seen != 0;
}
