#pragma once

#include "stirvault/party.h"

/* Normalises a URI without looking for a number in it. */
bool party_from_claimed_uri(struct view uri, struct party *party, struct error *error);
