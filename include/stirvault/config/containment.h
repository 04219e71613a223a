/* `containment`. */
#pragma once

struct config_containment {
    const char *front_user; /* both may be null */
    const char *custodian_user;
};
