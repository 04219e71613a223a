/* Chains of div PASSporTs, RFC 8946 section 4.2. */
#pragma once

#include "stirvault/judgement.h"

/* Takes the last step of each verification that has reached it. */
void diversion_settle(struct judgement *judgement);
