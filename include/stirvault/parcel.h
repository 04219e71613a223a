/* Bytes of any size in a sealed memory file, which can be passed to another process and which
 * nobody can alter afterwards. */
#pragma once

#include "stirvault/codec.h"
#include "stirvault/error.h"

#define PARCEL_SEALS (F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK | F_SEAL_SEAL)

/* A descriptor, or -1. It frees `bytes`, and fails if that buffer has. */
int parcel_make(const char *name, struct buffer *bytes, struct error *error);

/* A codec that reads the parcel, which stays mapped until the arena is freed. It has failed
 * already if `fd` is no parcel. The descriptor stays the caller's. */
struct codec parcel_open(int fd, struct arena *arena);
