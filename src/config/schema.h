/* Every setting, with its default and its bounds. */
#pragma once

#include "reader.h"

/* Reads into a struct config. */
extern const struct section CONFIG_SCHEMA;
