#include "stirvault/request.h"

#include "stirvault/tnauthlist.h"

#include <stdio.h>

static bool add_part(X509_NAME *name, const char *field, const char *text)
{
    return X509_NAME_add_entry_by_txt(name, field, MBSTRING_UTF8, (const unsigned char *)text, -1,
                                      -1, 0) == 1;
}

X509_NAME *request_make_name(const char *country, const char *organization, const char *common_name)
{
    X509_NAME *name = X509_NAME_new();
    if (!name || !add_part(name, "C", country) || !add_part(name, "O", organization) ||
        !add_part(name, "CN", common_name)) {
        X509_NAME_free(name);
        return NULL;
    }
    return name;
}

X509_REQ *request_make(const char *spc, const char *organization, const char *country)
{
    char common_name[sizeof "SHAKEN " + SPC_LEN_MAX];
    snprintf(common_name, sizeof common_name, "SHAKEN %s", spc);
    X509_NAME *subject = request_make_name(country, organization, common_name);
    X509_EXTENSION *list = tnauthlist_make(spc);
    STACK_OF(X509_EXTENSION) *extensions = NULL;
    X509_REQ *request = X509_REQ_new();
    if (!subject || !list || !request || !X509v3_add_ext(&extensions, list, -1) ||
        X509_REQ_set_subject_name(request, subject) != 1 ||
        X509_REQ_add_extensions(request, extensions) != 1) {
        X509_REQ_free(request);
        request = NULL;
    }
    sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);
    X509_EXTENSION_free(list);
    X509_NAME_free(subject);
    return request;
}
