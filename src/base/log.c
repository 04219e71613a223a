#include "stirvault/log.h"

#include "stirvault/clock.h"
#include "stirvault/json.h"
#include "stirvault/spool.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>

#define TEXT_MAX 512
#define BACKLOG_MAX (1024 * 1024)

static const char *program_name;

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
                  clock_format_now().text, LEVELS[level], program_name, event);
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

static void tell_of_loss(struct buffer *lines, int64_t count)
{
    struct log_field field = log_number("lines", count);
    format_line(lines, LOG_LEVEL_WARNING, "log-lines-dropped", &field, 1);
}

/* Several processes share standard error. Writes of up to PIPE_BUF never interleave. */
static struct spool spool = {.fd = STDERR_FILENO,
                             .backlog_max = BACKLOG_MAX,
                             .write_max = PIPE_BUF,
                             .tell_of_loss = tell_of_loss,
                             .mutex = PTHREAD_MUTEX_INITIALIZER,
                             .changed = PTHREAD_COND_INITIALIZER};

void log_write(enum log_level level, const char *event, const struct log_field *fields,
               size_t count)
{
    if (program_name) {
        struct buffer line = {0};
        format_line(&line, level, event, fields, count);
        spool_add(&spool, &line);
        buffer_free(&line);
    }
}

void log_open(const char *program)
{
    program_name = program;
    json_object_seed(0);
    spool_start(&spool, "log");
}

int64_t log_count_lost(void)
{
    return spool_lost(&spool);
}

void log_flush(void)
{
    spool_flush(&spool);
}
