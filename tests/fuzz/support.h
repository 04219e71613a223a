/* What the fuzz targets share. make_seeds.py writes the fixtures and the signed seeds. */
#pragma once

#include "stirvault/chain.h"
#include "stirvault/pa_data.h"

/* When the fixtures and the seeds are valid. */
#define NOW INT64_C(1700000000)

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))
_Noreturn void check_failed(const char *file, int line, const char *condition);

/* Each target defines this. */
void fuzz(struct view input);

/* Copies `input`, with whatever stands between backticks in base64url, so that a mutation can
 * change the JSON inside a token without ruining its encoding. The caller frees the result. */
struct buffer encode_backticks(struct view input);

/* A file of fixtures/, which the caller frees. */
struct buffer fixture(const char *name);
certificate_list *fixture_certificates(const char *name);
const struct pa_authority *fixture_authority(void);
/* Judged valid. The caller holds it. */
struct chain *fixture_chain(void);

/* Whether a key of the fixtures signed these very bytes. The keys no longer exist, so whatever
 * else passes for signed is a forgery. */
bool was_signed(struct view bytes);

bool lies_within(struct view part, struct view whole);
bool is_canonical_number(const char *text);

/* Adds an extension with any bytes as its value. */
void add_extension(X509 *certificate, const char *oid, struct view value);
