/* The API's paths, each with its handler and the operation that it is counted as. */
#pragma once

#include "route.h"

extern const struct route ROUTES[];
