#include "findings.h"

#include "output.h"

#include <stdarg.h>

void findings_about(struct findings *findings, const char *kind, const char *name)
{
    error_set(&findings->subject, "%s%s%s", kind, name ? " " : "", name ? name : "");
}

void findings_add(struct findings *findings, enum finding_level level, const char *format, ...)
{
    static const char *const LEVELS[] = {"ok", "warning", "error"};
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    findings->counts[level]++;
    if (!findings->as_json) {
        printf("%-8s %s: ", LEVELS[level], findings->subject.text);
        output_text(stdout, view_of(text));
        putchar('\n');
        return;
    }
    findings->list = findings->list ? findings->list : json_array();
    json_array_append_new(findings->list,
                          json_pack("{ssssso}", "level", LEVELS[level], "subject",
                                    findings->subject.text, "text", json_text(view_of(text))));
}

enum exit_status findings_close(struct findings *findings)
{
    unsigned errors = findings->counts[FINDING_ERROR];
    unsigned warnings = findings->counts[FINDING_WARNING];
    if (findings->as_json) {
        output_json(json_pack("{sbso}", "ok", errors == 0, "findings", findings->list));
    } else {
        printf("\n%u error%s, %u warning%s.\n", errors, errors == 1 ? "" : "s", warnings,
               warnings == 1 ? "" : "s");
    }
    return errors == 0 ? EXIT_OK : EXIT_FAILED;
}
