/* A file is packed into a draft, read back, synced and renamed, and only then is the plain one
 * removed. Readers take the plain one while both are there. */
#include "stirvault/audit_compress.h"

#include "pack.h"
#include "unpack.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"
#include "stirvault/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define TICK_MS 250
#define RETRY_MS 60000
#define NICEST 19

/* The thread's own copies, since it may outlive its caller's. */
static struct {
    struct config_audit settings;
    struct audit_path dir;
    struct audit_path locks_dir;
    struct audit_path draft;
    atomic_bool stop;
} job;

enum likeness {
    SAME,
    LESS,  /* the compressed file holds nothing readable that the plain one lacks */
    OTHER, /* or it is not known */
};

static bool has_bytes_at(int fd, off_t offset, struct view bytes)
{
    char own[16384];
    while (bytes.len > 0) {
        ssize_t len = pread(fd, own, bytes.len < sizeof own ? bytes.len : sizeof own, offset);
        if (len <= 0 || memcmp(own, bytes.ptr, (size_t)len) != 0) {
            return false;
        }
        bytes = view_skip(bytes, (size_t)len);
        offset += len;
    }
    return true;
}

static enum likeness compare(int plain, int packed)
{
    struct error ignored;
    struct unpacker *unpacker = unpack_open(packed, &ignored);
    struct view bytes = {0};
    off_t offset = 0;
    bool sound = unpacker != NULL;
    bool alike = true;
    while (sound && alike) {
        sound = unpack_next(unpacker, (struct period){0}, &(size_t){0}, &bytes, &ignored);
        if (!sound || bytes.len == 0) {
            break;
        }
        alike = !job.stop && has_bytes_at(plain, offset, bytes);
        offset += (off_t)bytes.len;
    }
    unpack_close(unpacker);
    return !alike ? OTHER : sound && offset == lseek(plain, 0, SEEK_END) ? SAME : LESS;
}

static bool may_replace(int plain, const char *packed_path, struct error *error)
{
    int packed = open(packed_path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    bool ok = packed >= 0 ? compare(plain, packed) != OTHER : errno == ENOENT;
    file_close(&packed);
    return ok || FAIL(error, "its .zst is there already, with other contents");
}

static bool write_draft(int plain, const struct stat *status, struct error *error)
{
    int fd = open(job.draft.text, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0) {
        return FAIL(error, "%s", strerror(errno));
    }
    (void)!fchown(fd, status->st_uid, status->st_gid);
    fchmod(fd, status->st_mode & ACCESSPERMS);
    bool ok = pack_file(plain, fd, &job.stop, error) &&
              (fsync(fd) == 0 || FAIL(error, "%s", strerror(errno))) &&
              (compare(plain, fd) == SAME || FAIL(error, "the draft did not read back the same"));
    close(fd);
    return ok;
}

/* Retention may have taken the file meanwhile, and it must not come back. */
static bool put_in_place(const char *plain_path, const struct stat *packed_from,
                         const char *packed_path, struct error *error)
{
    int lock = audit_files_lock(&job.settings, error);
    if (lock < 0) {
        return false;
    }
    int directory = open(job.dir.text, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct stat now;
    bool unchanged = lstat(plain_path, &now) == 0 && now.st_ino == packed_from->st_ino &&
                     now.st_size == packed_from->st_size;
    bool ok = !unchanged ||
              (directory >= 0 && rename(job.draft.text, packed_path) == 0 &&
               fsync(directory) == 0 && unlink(plain_path) == 0) ||
              FAIL(error, "%s", strerror(errno));
    file_close(&directory);
    close(lock);
    return ok;
}

static bool compress_file(struct audit_file file, struct error *error)
{
    struct audit_path plain_path = audit_file_path(job.dir.text, &file);
    file.compressed = true;
    struct audit_path packed_path = audit_file_path(job.dir.text, &file);
    int plain = open(plain_path.text, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;
    bool ok = plain >= 0 && fstat(plain, &status) == 0
                  ? may_replace(plain, packed_path.text, error) &&
                        write_draft(plain, &status, error) &&
                        put_in_place(plain_path.text, &status, packed_path.text, error)
                  : errno == ENOENT || FAIL(error, "%s", strerror(errno));
    unlink(job.draft.text);
    file_close(&plain);
    return ok || FAIL_IN(error, "cannot compress %s", plain_path.text);
}

/* A writer that cannot put a record in its new file goes back to the one before. */
static size_t count_closed(struct audit_files chain)
{
    struct audit_files last = {&chain.files[chain.count - 1], 1};
    struct audit_tail tail;
    struct error ignored;
    if (chain.count < 2 || chain.files[chain.count - 2].compressed ||
        (audit_files_read_tail(job.dir.text, last, false, &tail, &ignored) && tail.head.seq > 0)) {
        return chain.count - 1;
    }
    return chain.count - 2;
}

/* The lock that makes the draft this process's; -1 if another has it. */
static int take_turn(void)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.4000s/log-compression", job.locks_dir.text);
    int lock = file_open_for_locking(path);
    if (lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) == 0) {
        unlink(job.draft.text);
    } else {
        file_close(&lock);
    }
    return lock;
}

/* One file that fails does not keep the others from their turn. */
static bool compress_closed_files(struct error *error)
{
    struct audit_files list;
    bool ok = audit_files_list(job.dir.text, &list, error);
    for (size_t i = 0; i < list.count; i += audit_files_of_chain(&list, i).count) {
        struct audit_files chain = audit_files_of_chain(&list, i);
        size_t closed = count_closed(chain);
        for (size_t j = 0; j < closed && !job.stop; j++) {
            struct error why;
            if (!chain.files[j].compressed && !compress_file(chain.files[j], &why) && ok) {
                ok = FAIL(error, "%s", why.text);
            }
        }
    }
    audit_files_free(&list);
    return ok;
}

/* A round follows each change to the directory, and so does one more, since a new file gets its
 * first record only after its name. */
static void *run(void *unused)
{
    setpriority(PRIO_PROCESS, (id_t)gettid(), NICEST);
    uint64_t seen = 0;
    int64_t due_ms = 0;
    for (int owed = 0; !job.stop; clock_sleep_ms(TICK_MS)) {
        uint64_t stamp = file_stamp(job.dir.text);
        owed = stamp != seen || clock_monotonic_ms() >= due_ms ? 2 : owed;
        seen = stamp;
        int turn = owed > 0 ? take_turn() : -1;
        if (turn < 0) {
            continue;
        }
        struct error error;
        bool ok = compress_closed_files(&error);
        close(turn);
        owed--;
        due_ms = clock_monotonic_ms() + RETRY_MS;
        if (!ok && !job.stop) {
            LOG(WARNING, "audit-compress-failed", log_text("detail", error.text));
            clock_sleep_ms(RETRY_MS);
        }
    }
    return unused;
}

void audit_compress_start(const struct config_audit *settings)
{
    snprintf(job.dir.text, sizeof job.dir.text, "%s", settings->dir);
    snprintf(job.locks_dir.text, sizeof job.locks_dir.text, "%s", settings->locks_dir);
    snprintf(job.draft.text, sizeof job.draft.text, "%s/" AUDIT_DRAFT, settings->dir);
    job.settings = (struct config_audit){.dir = job.dir.text, .locks_dir = job.locks_dir.text};
    if (!settings->compress) {
        int turn = access(job.draft.text, F_OK) == 0 ? take_turn() : -1;
        file_close(&turn);
    } else if (!thread_detach("compress", run, NULL)) {
        LOG(WARNING, "audit-compress-failed", log_text("detail", "cannot start its thread"));
    }
}

void audit_compress_stop(void)
{
    job.stop = true;
}
