#include "stirvault/log.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/json.h"
#include "stirvault/thread.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>

#define TEXT_MAX 512
#define BACKLOG_MAX (1024 * 1024)
#define FLUSH_MS 1000

static struct {
    const char *program;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    struct buffer backlog;
    bool writing;
    int64_t dropped;
} state = {.mutex = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

struct log_field log_text(const char *key, const char *text)
{
    return (struct log_field){.key = text ? key : NULL, .text = text};
}

struct log_field log_number(const char *key, int64_t number)
{
    return (struct log_field){.key = key, .number = number};
}

static void format_line(struct buffer *line, enum log_level level, const char *event,
                        const struct log_field *fields, size_t count)
{
    static const char *const LEVELS[] = {"info", "warning", "error"};
    buffer_printf(line, "{\"time\":\"%s\",\"level\":\"%s\",\"program\":\"%s\",\"event\":\"%s\"",
                  clock_format_now().text, LEVELS[level], state.program, event);
    for (const struct log_field *field = fields; field < fields + count; field++) {
        if (!field->key) {
            continue;
        }
        json_t *value = field->text
                            ? json_text((struct view){field->text, strnlen(field->text, TEXT_MAX)})
                            : json_integer(field->number);
        buffer_printf(line, ",\"%s\":", field->key);
        json_write(line, value);
        json_decref(value);
    }
    buffer_add_text(line, "}\n");
}

void log_write(enum log_level level, const char *event, const struct log_field *fields,
               size_t count)
{
    if (!state.program) {
        return;
    }
    struct buffer line = {0};
    format_line(&line, level, event, fields, count);
    pthread_mutex_lock(&state.mutex);
    if (line.failed || state.backlog.len + line.len > BACKLOG_MAX) {
        state.dropped++;
    } else {
        buffer_add(&state.backlog, buffer_view(&line));
    }
    pthread_cond_broadcast(&state.changed);
    pthread_mutex_unlock(&state.mutex);
    buffer_free(&line);
}

/* Several processes share standard error. Whole lines, up to PIPE_BUF a write, never interleave. */
static void write_lines(struct view lines)
{
    while (lines.len > 0) {
        const char *end = lines.len > PIPE_BUF ? memrchr(lines.ptr, '\n', PIPE_BUF) : NULL;
        end = end ? end : lines.len > PIPE_BUF ? memchr(lines.ptr, '\n', lines.len) : NULL;
        size_t len = end ? (size_t)(end - lines.ptr) + 1 : lines.len;
        if (!file_write_all(STDERR_FILENO, (struct view){lines.ptr, len})) {
            return;
        }
        lines = view_skip(lines, len);
    }
}

static void *run_writer(void *unused)
{
    for (;;) {
        pthread_mutex_lock(&state.mutex);
        state.writing = false;
        pthread_cond_broadcast(&state.changed);
        while (state.backlog.len == 0 && state.dropped == 0) {
            pthread_cond_wait(&state.changed, &state.mutex);
        }
        struct buffer batch = state.backlog;
        struct log_field dropped = log_number("lines", state.dropped);
        state.backlog = (struct buffer){0};
        state.dropped = 0;
        state.writing = true;
        pthread_mutex_unlock(&state.mutex);

        if (dropped.number > 0) {
            format_line(&batch, LOG_LEVEL_WARNING, "log-lines-dropped", &dropped, 1);
        }
        write_lines(buffer_view(&batch));
        buffer_free(&batch);
    }
    return unused;
}

void log_open(const char *program)
{
    state.program = program;
    json_object_seed(0);
    thread_detach("log", run_writer, NULL);
}

void log_flush(void)
{
    int64_t until = clock_monotonic_ms() + FLUSH_MS;
    pthread_mutex_lock(&state.mutex);
    while ((state.backlog.len > 0 || state.writing) &&
           clock_wait(&state.changed, &state.mutex, until)) {
    }
    pthread_mutex_unlock(&state.mutex);
}
