/* Files that hold one secret, such as a PIN or a password. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

#define SECRET_LEN_MAX 1024

/* Narrows a file's contents to the secret: no byte-order mark and no final line end, but any
 * spaces. What is doubtful is refused here, where it does not count as a failed login. */
bool secret_trim(struct view *text, struct error *error);
