/* The kinds of value that settings have, each with the type that it writes. */
#pragma once

#include "reader.h"

scalar_reader value_text;         /* const char * */
scalar_reader value_name;         /* const char *, safe in a file name, a URL and a label */
scalar_reader value_path;         /* const char *, made absolute */
scalar_reader value_base_path;    /* const char *, with no final slash */
scalar_reader value_x5u;          /* const char * */
scalar_reader value_key_name;     /* struct config_text: a label or a PKCS#11 URI */
scalar_reader value_token_uri;    /* struct config_text */
scalar_reader value_integer;      /* int64_t, from `min` to `max` */
scalar_reader value_boolean;      /* bool */
scalar_reader value_word;         /* an enum: `min` for the first of `words`, and so on */
scalar_reader value_endpoint;     /* struct endpoint */
scalar_reader value_range;        /* struct address_range */
scalar_reader value_certificates; /* certificate_list *, from the file named */
scalar_reader value_token;        /* const struct config_token *, by its name */
scalar_reader value_digits;       /* const char *, up to `max` of them; a leading "+" is dropped */
scalar_reader value_base_url;     /* const char *: https, with no final slash */
scalar_reader value_url;          /* const char *: https */
scalar_reader value_proxy;        /* const char * */
scalar_reader value_feed;         /* struct config_feed; a file has up to `max` bytes */
/* The same, but a file that cannot be read counts as empty. */
scalar_reader value_dispensable_feed;
scalar_reader value_secret_file; /* const char *: the one line of the file named */

scalar_reader value_file_text;   /* const char *: all of the file named */
scalar_reader value_public_keys; /* struct key_list *, from the file named */
