#include "stirvault/program.h"

#include "stirvault/bytes.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool program_find(const char *kind, char path[PATH_MAX], struct error *error)
{
    static const char *const PLACES[] = {".", STIRVAULT_HELPERS_FROM_BIN};
    char self[PATH_MAX] = "";
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0) {
        return FAIL(error, "cannot read /proc/self/exe: %s", strerror(errno));
    }
    const char *directory = dirname(self);
    for (size_t i = 0; i < ARRAY_LEN(PLACES); i++) {
        char candidate[PATH_MAX + 64];
        snprintf(candidate, sizeof candidate, "%s/%s/stirvault-%s", directory, PLACES[i], kind);
        if (realpath(candidate, path)) {
            return true;
        }
    }
    return FAIL(error, "cannot find stirvault-%s in %s or in %s from there", kind, directory,
                STIRVAULT_HELPERS_FROM_BIN);
}
