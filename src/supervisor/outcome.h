/* How a reload's tokens, credentials and clients fare once its settings have been accepted. */
#pragma once

#include "reload.h"

void outcome_note_problem(struct reload *reload, const struct error *problem);

/* Ends the trials that are decided. False while some token is still on trial. */
bool outcome_judge_tokens(struct reload *reload, struct server *server, bool is_late);

/* Whether a key that the reload answers for is still to be proved. */
bool outcome_awaits_proofs(const struct reload *reload, const struct server *server);
/* Notes what does not serve as its files say. */
void outcome_note_refusals(struct reload *reload, const struct server *server);

/* Fails if the roster's do-not-originate list is not as its files say. */
bool outcome_check_dno(const struct roster *roster, struct error *error);
/* Says what has become of that list, once the reload's roster is served. */
void outcome_log_dno(const struct reload *reload, const struct server *server,
                     const struct config *config);
