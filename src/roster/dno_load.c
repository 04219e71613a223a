#include "dno_load.h"

#include "list_draft.h"
#include "numbers_source.h"

#include "stirvault/file.h"
#include "stirvault/number_list.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define FILE_MAX_GIB 2
#define PIECE ((size_t)256 * 1024)
#define TURN_WAIT_SECONDS 30
#define WHOLE_DIGITS_MIN 10

struct reading {
    const char *path;
    const struct dial_plan *plan;
    const struct dno *previous;
    uint64_t stamp;
    int fd;
    struct stat status; /* as it was opened */
    struct buffer text;
};

/* Reloads that overtake one another read large files in turn, so that only one is in the making.
 * The last is kept, for the reload that has overtaken its reader. */
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static struct dno last_read;

/* Appends the piece at `offset` to the text. */
static bool read_piece(struct reading *reading, off_t offset, struct error *error)
{
    size_t left = (size_t)(reading->status.st_size - offset);
    size_t len = left < PIECE ? left : PIECE;
    char *room = buffer_extend(&reading->text, len);
    errno = ENOMEM;
    ssize_t got = room ? pread(reading->fd, room, len, offset) : -1;
    return (size_t)got == len || FAIL(error, "%s", got < 0 ? strerror(errno) : "it ends early");
}

/* Carries the count of the last line's digits over a piece. */
static void count_last_digits(struct view piece, size_t *digits)
{
    size_t start = piece.len;
    while (start > 0 && piece.ptr[start - 1] != '\n' && piece.ptr[start - 1] != '\r') {
        start--;
    }
    *digits = start > 0 ? 0 : *digits;
    for (size_t i = start; i < piece.len; i++) {
        *digits += piece.ptr[i] >= '0' && piece.ptr[i] <= '9';
    }
}

/* Each piece is digested with the digest of those before it. */
static bool find_source(struct reading *reading, struct digest *source, struct error *error)
{
    struct digest sum = {{0}};
    size_t digits = 0;
    for (off_t offset = 0; offset < reading->status.st_size; offset += (off_t)PIECE) {
        buffer_truncate(&reading->text, 0);
        buffer_add(&reading->text, digest_view(&sum));
        if (!read_piece(reading, offset, error) ||
            !(digest_compute(buffer_view(&reading->text), &sum) || FAIL(error, "out of memory"))) {
            return false;
        }
        count_last_digits(view_skip(buffer_view(&reading->text), sizeof sum), &digits);
    }
    buffer_truncate(&reading->text, 0);
    if (digits > 0 && digits < WHOLE_DIGITS_MIN) {
        return FAIL(error, "its last line has few digits and no line end, so it may have been cut "
                           "short; if it is whole, end it with a newline");
    }
    return numbers_digest(reading->plan, NULL, digest_view(&sum), source) ||
           FAIL(error, "out of memory");
}

/* Leaves in the text the start of a row that goes on in the next piece. */
static bool parse_piece(struct reading *reading, struct number_sheet *sheet, bool is_last,
                        struct list_draft *draft, struct error *error)
{
    struct buffer *text = &reading->text;
    struct number_table *table = number_table_new();
    sheet->rest = buffer_view(text);
    bool ok = (table || FAIL(error, "out of memory")) &&
              number_table_add_rows(table, sheet, is_last, reading->plan, error) &&
              list_draft_add(draft, table, error) &&
              (sheet->rest.len < PIECE || FAIL(error, "line %zu does not end", sheet->line + 1));
    number_table_free(table);
    if (ok) {
        memmove(text->data, sheet->rest.ptr, sheet->rest.len);
        buffer_truncate(text, sheet->rest.len);
    }
    return ok;
}

static struct sealed_list *parse(struct reading *reading, const struct digest *source,
                                 struct error *error)
{
    struct list_draft draft = {0};
    struct number_sheet sheet = {0};
    off_t size = reading->status.st_size;
    bool ok = true;
    for (off_t offset = 0; ok && offset < size; offset += (off_t)PIECE) {
        ok = read_piece(reading, offset, error) &&
             parse_piece(reading, &sheet, size - offset <= (off_t)PIECE, &draft, error);
    }
    /* A failed download may leave a page that says no more than "404". */
    ok = ok && (draft.tally.entries > draft.tally.short_entries ||
                FAIL(error, "it lists no telephone number"));
    struct sealed_list *list = ok ? list_draft_seal(&draft, source, error) : NULL;
    list_draft_free(&draft);
    return list;
}

static bool open_file(struct reading *reading, struct error *error)
{
    struct stat *status = &reading->status;
    reading->fd = open(reading->path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (reading->fd < 0 || fstat(reading->fd, status) != 0) {
        return FAIL(error, "%s", strerror(errno));
    }
    return (S_ISREG(status->st_mode) || FAIL(error, "it is not a regular file")) &&
           (status->st_size > 0 || FAIL(error, "it is empty")) &&
           (status->st_size >> 30 < FILE_MAX_GIB ||
            FAIL(error, "larger than the limit of %d GiB", FILE_MAX_GIB));
}

static bool has_changed(const struct reading *reading)
{
    const struct stat *then = &reading->status;
    struct stat now;
    return fstat(reading->fd, &now) != 0 || now.st_size != then->st_size ||
           now.st_mtim.tv_sec != then->st_mtim.tv_sec ||
           now.st_mtim.tv_nsec != then->st_mtim.tv_nsec;
}

/* `spare` is another place where it may be found, and is emptied before a new one is made. */
static struct sealed_list *read_file(struct reading *reading, struct dno *spare,
                                     struct error *error)
{
    struct digest source;
    struct sealed_list *list = NULL;
    if (!open_file(reading, error)) {
        return NULL;
    }
    if (find_source(reading, &source, error)) {
        list = dno_find(reading->previous, &source);
        list = sealed_list_hold(list ? list : dno_find(spare, &source));
        dno_free(spare);
        list = list ? list : parse(reading, &source, error);
    }
    if (has_changed(reading)) {
        sealed_list_release(list);
        error_set(error, "it is still being written; write a copy, and rename that into place");
        return NULL;
    }
    if (list) {
        list->stamp = reading->stamp;
    }
    return list;
}

static struct sealed_list *read_in_turn(struct reading *reading, struct error *error)
{
    struct timespec deadline = {time(NULL) + TURN_WAIT_SECONDS, 0};
    if (pthread_mutex_timedlock(&turn, &deadline) != 0) {
        error_set(error, "an earlier reload is still reading the list");
        return NULL;
    }
    struct sealed_list *list = read_file(reading, &last_read, error);
    dno_free(&last_read);
    last_read.parts[DNO_FILE] = sealed_list_hold(list);
    pthread_mutex_unlock(&turn);
    return list;
}

static void forget_last_read(void)
{
    if (pthread_mutex_trylock(&turn) == 0) {
        dno_free(&last_read);
        pthread_mutex_unlock(&turn);
    }
}

static struct sealed_list *find_unchanged(const struct reading *reading)
{
    for (size_t i = 0; reading->previous && reading->stamp != 0 && i < DNO_PARTS; i++) {
        struct sealed_list *list = reading->previous->parts[i];
        if (list && list->stamp == reading->stamp) {
            return list;
        }
    }
    return NULL;
}

static void load_file(struct dno *dno, struct reading reading, enum roster_depth depth)
{
    bool is_small = false;
    reading.stamp = numbers_stamp(reading.path, reading.plan, NULL, &is_small);
    struct sealed_list *list = sealed_list_hold(find_unchanged(&reading));
    if (!list && !is_small && depth == ROSTER_QUICK) {
        return;
    }
    if (list || is_small) {
        forget_last_read();
    }
    struct error error;
    if (!list) {
        list = is_small ? read_file(&reading, &(struct dno){0}, &error)
                        : read_in_turn(&reading, &error);
    }
    if (!list) {
        error_set(&dno->problem, "%.200s: %.300s", reading.path, error.text);
    }
    dno->parts[DNO_FILE] = list;
    file_close(&reading.fd);
    buffer_free(&reading.text);
}

static void load_numbers(struct dno *dno, const struct number_table *numbers)
{
    struct list_draft draft = {0};
    struct error error;
    dno->parts[DNO_NUMBERS] =
        list_draft_add(&draft, numbers, &error) ? list_draft_seal(&draft, NULL, &error) : NULL;
    list_draft_free(&draft);
    if (!dno->parts[DNO_NUMBERS]) {
        dno->problem = error;
    }
}

struct dno dno_load(const struct config *config, enum roster_depth depth,
                    const struct dno *previous)
{
    const struct config_dno *given = &config->do_not_originate;
    struct dno dno = {.is_configured = given->numbers || given->numbers_file};
    if (given->numbers) {
        load_numbers(&dno, given->numbers);
    }
    if (!given->numbers_file) {
        forget_last_read();
    } else if (depth == ROSTER_QUICK || depth == ROSTER_WHOLE) {
        load_file(&dno, (struct reading){given->numbers_file, &config->numbers, previous, .fd = -1},
                  depth);
    }
    return dno;
}
