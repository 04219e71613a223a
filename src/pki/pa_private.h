/* The two kinds of struct pa_data. */
#pragma once

#include "stirvault/pa_data.h"

bool ca_list_parse(struct view bytes, struct pa_data *data, struct error *error);
bool ca_list_is_signed_by(const struct pa_data *data, X509 *signer);
bool ca_list_check_role(X509 *signer, const struct pa_authority *authority, struct error *error);
/* Fills `roots` and `skipped`. */
bool ca_list_open(struct pa_data *data, const struct pa_authority *authority, struct error *error);

bool crl_parse(struct view bytes, struct pa_data *data, struct error *error);
bool crl_is_signed_by(const struct pa_data *data, X509 *signer);
bool crl_check_role(X509 *signer, const struct pa_authority *authority, struct error *error);
/* Checks that the CRL is one that we can apply, and prepares it for look-ups from any thread. */
bool crl_open(struct pa_data *data, const struct pa_authority *authority, struct error *error);
bool crl_check_successor(const X509_CRL *crl, const X509_CRL *held, struct error *error);
