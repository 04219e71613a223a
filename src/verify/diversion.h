/* Chains of div PASSporTs, RFC 8946 section 4.2. */
#pragma once

#include "stirvault/judgement.h"

/* Takes the last step of each verification that has reached it. */
void diversion_settle(struct judgement *judgement);
/* After that, once the values with a bit in `withdrawn` have been failed. No failure is undone. */
void diversion_settle_again(struct judgement *judgement, unsigned withdrawn);
