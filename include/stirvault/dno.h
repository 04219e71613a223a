/* The do-not-originate list, as a roster has it. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/sealed_list.h"

/* The last two are from a reload that has not been accepted. They block too, as that takes away. */
enum dno_part {
    DNO_NUMBERS,
    DNO_FILE,
    DNO_NEWER_NUMBERS,
    DNO_NEWER_FILE,
    DNO_PARTS
};

/* Zeroed, there is no such list. It holds its parts; release it with dno_free. */
struct dno {
    bool is_configured;
    struct sealed_list *parts[DNO_PARTS]; /* any may be null */
    struct error problem;                 /* why it is not as the files say; else empty */
};

/* `caller` has been through `plan`, which is the configuration's own or a client's. */
bool dno_holds(const struct dno *dno, const struct config *config, const struct dial_plan *plan,
               const struct number *caller);

/* Of the newest `numbers` and the newest file that it has. */
struct number_tally dno_tally(const struct dno *dno);
/* Whether callers could pass for want of a country code, and if so, how. */
bool dno_lacks_plan(const struct dno *dno, const struct config *config, struct error *how);

struct dno dno_copy(const struct dno *dno);
/* All of `old`, with what `newer` adds and its problem. */
struct dno dno_narrow(const struct dno *old, const struct dno *newer);
bool dno_equal(const struct dno *a, const struct dno *b);
void dno_free(struct dno *dno);

/* Its part with that source, borrowed. Null if there is none, or if `dno` is null. */
struct sealed_list *dno_find(const struct dno *dno, const struct digest *source);

/* The parts are only named, and travel as parcels of their own. When reading, each must be in
 * `last` or in `arrived`, either of which may be null. */
void dno_write(struct codec *codec, const struct dno *dno);
struct dno dno_read(struct codec *codec, const struct dno *last, const struct dno *arrived);
