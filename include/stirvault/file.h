/* Whole files. Errors name the path and the system's reason. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

#include <sys/types.h>

/* Appends the contents to `out`, and fails beyond `limit` bytes. */
bool file_read(const char *path, size_t limit, struct buffer *out, struct error *error);
/* The same, but a pipe or a device is refused, since reading one may never end. */
bool file_read_regular(const char *path, size_t limit, struct buffer *out, struct error *error);
/* The same from a descriptor's present position; the error names no path. */
bool file_read_fd(int fd, size_t limit, struct buffer *out, struct error *error);

/* False with errno set. */
bool file_write_all(int fd, struct view bytes);

/* When root makes a file or directory, the functions below give it to the owner of its
 * directory, so that a command run with sudo leaves nothing that the server cannot open. */

/* Replaces the file durably: a reader, or a crash, finds the old contents or the new. */
bool file_replace(const char *path, struct view bytes, mode_t mode, struct error *error);

/* Opens or makes a file, durably, and follows no link at its end. -1 with errno set. */
int file_open_for_append(const char *path, mode_t mode);
int file_open_for_read_and_append(const char *path, mode_t mode);

/* Lets those whom its directory's default access list names read a new, empty file, as a mode of
 * 0600 does not. Without such a list it does nothing. */
void file_admit_listed_readers(int fd);

/* Makes a change to the name durable. */
bool file_sync_name(const char *path);

/* The same for a file that is only ever locked, and so need not outlive a crash. */
int file_open_for_locking(const char *path);

/* Makes a directory and its missing parents; one that exists is left as it is. */
bool file_make_directory(const char *path, mode_t mode, struct error *error);

/* A number that changes when the file does; 0 if it cannot be seen. */
uint64_t file_stamp(const char *path);

/* `path` if it is absolute, else `directory/path`. The caller frees it; null without memory. */
char *file_join(const char *directory, const char *path);

/* Closes a descriptor unless it is -1, and sets it to -1. */
void file_close(int *fd);
