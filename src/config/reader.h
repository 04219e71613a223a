/* Reads YAML into structures, as tables of settings direct. It knows no setting by name. */
#pragma once

#include "stirvault/config.h"

#include <yaml.h>

struct reader {
    struct config *config;
    struct config_needs needs;
    struct error *error;
    bool unpacking;
    unsigned part;         /* the one that is being read */
    const char *directory; /* of the file */
    yaml_document_t document;
    const yaml_node_t *node; /* with `key`, the place that an error names */
    struct buffer key;
    const struct dial_plan *client_plan; /* while a client that has one is being read */
};

struct setting;

/* Turns one scalar into the value at `out`. `text` lives as long as the snapshot. */
typedef bool scalar_reader(struct reader *reader, const struct setting *setting, const char *text,
                           void *out);

enum setting_shape {
    SHAPE_ONE,
    SHAPE_LIST,
    SHAPE_VARIABLES, /* a mapping of any names to text, into struct config_variable */
};

/* Takes a whole list of scalars into one value. */
struct collector {
    bool (*begin)(struct reader *reader, void *out);
    scalar_reader *add;
};

struct section {
    const struct setting *settings; /* read in this order; ends with a null key */
    /* Runs once the settings are read, for rules that span several. May be null. */
    bool (*finish)(struct reader *reader, void *object);
    /* If the file leaves it out: whether it is read as if it were empty, or stays zeroed. */
    bool has_defaults;
    /* Any other that stands in a list starts with its `const char *name`, which is unique there. */
    bool is_nameless;
};

struct setting {
    const char *key;
    size_t offset;
    scalar_reader *read;               /* either this, */
    const struct section *section;     /* or this, */
    const struct collector *collector; /* or, for a list, this */
    const char *fallback;              /* read as if the file had said it */
    int64_t min;
    int64_t max;
    const char *words; /* for value_word: "a|b|c" */
    size_t item_size;  /* these two for lists and variables */
    size_t count_offset;
    enum setting_shape shape;
    bool required; /* of a list: not empty either */
    bool not_empty;
    bool may_be_one; /* of a list: a lone value is a list of one */
    bool names_file; /* `read` is passed over unless the files of its part are needed */
    unsigned parts;  /* it is passed over unless one of these is needed; 0 for always */
};

/* Reads `text`, which must be one YAML document, into the reader's snapshot. */
bool reader_run(struct reader *reader, struct view text, const struct section *top);

/* Set the error, at the present place or at one of the present section's keys, and return false. */
bool reader_fail(struct reader *reader, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
bool reader_fail_at(struct reader *reader, const char *key, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Whether the file gives a key: in the present section, or at its top. */
bool reader_has_key(struct reader *reader, const char *key);
bool reader_has_top_key(struct reader *reader, const char *key);
/* Likewise, in one of the sections at its top. */
bool reader_has_key_in(struct reader *reader, const char *section, const char *key);

bool reader_needs_files(const struct reader *reader);

/* "FILE:LINE: KEY", owned by the snapshot; null without memory. */
const char *reader_place(struct reader *reader);
