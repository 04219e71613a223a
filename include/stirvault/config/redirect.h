/* `redirect`: the listeners at the top of the file, and a client's form of answer. */
#pragma once

#include "stirvault/address.h"

#define REDIRECT_LISTENERS_MAX 32

enum redirect_service {
    REDIRECT_SIGNING,
    REDIRECT_VERIFICATION,
};

#define REDIRECT_SERVICE_WORD(service) ((service) == REDIRECT_SIGNING ? "signing" : "verification")

struct config_listener {
    struct endpoint listen;
    enum redirect_service service;
    bool tls; /* in place of UDP and TCP */
};

enum identity_place {
    IDENTITY_IN_IDENTITY,
    IDENTITY_IN_X_IDENTITY,
    IDENTITY_IN_CONTACT,
};

enum redirect_code {
    REDIRECT_UNSET,
    REDIRECT_300,
    REDIRECT_302,
    REDIRECT_404,
    REDIRECT_503,
};

enum redirect_contact {
    CONTACT_REQUEST_URI,
    CONTACT_SENDER,
};

/* Zeroed, it has the defaults. */
struct redirect_form {
    enum identity_place identity_in;
    enum redirect_code code;    /* unset is 302 */
    enum redirect_code nothing; /* unset is `code` */
    enum redirect_contact contact;
};
