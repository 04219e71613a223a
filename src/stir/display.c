#include "stirvault/passport_content.h"

void display_free(struct display *display)
{
    buffer_free(&display->name);
    buffer_free(&display->lines);
}

bool display_describe(const struct display *display, json_t *answer)
{
    int status = 0;
    if (display->name.len > 0) {
        status |=
            json_object_set_new(answer, "displayName", json_text(buffer_view(&display->name)));
    }
    if (display->lines.len > 0 && !json_object_get(answer, "headers")) {
        status |= json_object_set_new(answer, "headers", json_array());
    }
    for (struct view lines = buffer_view(&display->lines); lines.len > 0;) {
        struct view line = view_split(&lines, '\n');
        status |= json_array_append_new(json_object_get(answer, "headers"),
                                        json_text(view_split(&line, '\r')));
    }
    return status == 0;
}
