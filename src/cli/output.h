/* Printing reports. Text from tokens, certificates and calls never reaches a terminal raw. */
#pragma once

#include "stirvault/json.h"

#include <stdio.h>

/* Shows control characters as \xNN or \uNNNN, and returns the columns used. `stream` may be null.
 */
size_t output_text(FILE *stream, struct view text);
size_t output_escape(struct buffer *out, struct view text);

/* Prints `value` indented, and releases it. */
void output_json(json_t *value);
/* The same, or else through `print`. */
void output_report(bool as_json, json_t *report, void (*print)(const json_t *report));

/* Prints an array of objects, one column for each of the null-terminated `members`. */
void output_table(const json_t *rows, const char *const *members);

/* Prints an object's members under a title, one a line; nothing for what is no object. */
void output_members(const char *title, json_t *object);
