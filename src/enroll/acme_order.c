/* One certificate, by RFC 8555 section 7.4 and the tkauth-01 challenge of RFC 9447. The order's URL
 * is saved at once, and every later step goes by the order's status, so a run can stop anywhere. */
#include "acme.h"
#include "rollover.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/keys.h"
#include "stirvault/request.h"
#include "stirvault/tnauthlist.h"

#include <stdlib.h>
#include <string.h>

#define DAY 86400

struct order {
    struct acme *acme;
    const struct config_managed *managed;
    json_t *key;
    struct buffer identifier;
    struct acme_reply state;
};

static const char *url_of(const struct order *order)
{
    return json_member(order->key, "order").ptr;
}

static bool status_is(const struct acme_reply *reply, const char *status)
{
    return view_is(json_member(reply->body, "status"), status);
}

static bool encode_identifier(struct order *order, struct error *error)
{
    X509_EXTENSION *list = tnauthlist_make(order->managed->spc);
    if (list) {
        struct view der = asn1_view(X509_EXTENSION_get_data(list));
        (order->acme->profile->padded_identifier ? base64_encode
                                                 : base64url_encode)(&order->identifier, der);
    }
    X509_EXTENSION_free(list);
    return order->identifier.len > 0 || FAIL(error, "out of memory");
}

static bool place(struct order *order, struct error *error)
{
    struct acme *acme = order->acme;
    json_t *payload = json_pack("{s[{ssss}]}", "identifiers", "type", "TNAuthList", "value",
                                order->identifier.data);
    if (acme->settings->certificate_days > 0) {
        json_object_set_new(payload, "notBefore", json_string(clock_format(clock_unix()).text));
        json_object_set_new(
            payload, "notAfter",
            json_string(clock_format(clock_unix() + acme->settings->certificate_days * DAY).text));
    }
    enroll_say(acme->enrollment, "ordering a certificate for the key '%s'",
               json_member(order->key, "label").ptr);
    bool ok = acme_post(acme, json_member(acme->directory, "newOrder").ptr, payload, &order->state,
                        error);
    json_decref(payload);
    struct view location = download_answer_header(&order->state.answer, "Location");
    return ok && (location.len > 0 || FAIL(error, "the CA named no order")) &&
           json_object_set_new(order->key, "order", json_text(location)) == 0 &&
           store_save_pending(acme->enrollment, error);
}

/* An order that the CA has ended or forgotten is replaced. An outage is not that. */
static bool resume_or_place(struct order *order, struct error *error)
{
    if (!url_of(order)) {
        return place(order, error);
    }
    bool ok = acme_post(order->acme, url_of(order), NULL, &order->state, error);
    long status = order->state.answer.status;
    bool is_over = ok ? status_is(&order->state, "invalid") : status >= 400 && status < 429;
    enroll_say(order->acme->enrollment,
               is_over ? "the earlier order has ended" : "going on with the earlier order");
    return is_over ? place(order, error) : ok;
}

/* The token's answer also says where the CRL is, which the request must name. */
static json_t *get_spc_token(struct order *order, struct error *error)
{
    json_t *answer = spc_token_get(order->acme, error);
    json_object_set_new(order->key, "crl",
                        json_pack("{ss?ss?}", "url", json_member(answer, "crl").ptr, "issuer",
                                  json_member(answer, "iss").ptr));
    if (!answer || !store_save_pending(order->acme->enrollment, error)) {
        json_object_del(order->key, "crl");
        json_decref(answer);
        return NULL;
    }
    return answer;
}

static const json_t *find_challenge(const json_t *authorization)
{
    const json_t *challenges = json_object_get(authorization, "challenges");
    for (size_t i = 0; i < json_array_size(challenges); i++) {
        if (view_is(json_member(json_array_get(challenges, i), "type"), "tkauth-01")) {
            return json_array_get(challenges, i);
        }
    }
    return NULL;
}

static bool answer_challenge(struct order *order, const json_t *challenge, struct error *error)
{
    json_t *answer = get_spc_token(order, error);
    json_t *payload =
        json_pack("{sO}", order->acme->profile->reply_member, json_object_get(answer, "token"));
    struct acme_reply reply = {0};
    if (answer) {
        enroll_say(order->acme->enrollment, "answering the CA's challenge");
    }
    bool ok =
        answer && acme_post(order->acme, json_member(challenge, "url").ptr, payload, &reply, error);
    acme_reply_free(&reply);
    json_decref(payload);
    json_decref(answer);
    return ok;
}

static bool authorise(struct order *order, const char *url, struct error *error)
{
    struct acme_reply authorization = {0};
    bool ok = acme_post(order->acme, url, NULL, &authorization, error);
    if (ok && status_is(&authorization, "pending")) {
        const json_t *challenge = find_challenge(authorization.body);
        ok = (challenge || FAIL(error, "the CA offers no tkauth-01 challenge")) &&
             (view_is(json_member(challenge, "status"), "processing") ||
              answer_challenge(order, challenge, error));
        acme_reply_free(&authorization);
        ok = ok && acme_poll(order->acme, url, true, &authorization, error);
    }
    if (ok && !status_is(&authorization, "valid")) {
        acme_describe_problem(json_object_get(find_challenge(authorization.body), "error"), error);
        ok = FAIL_IN(error, "the CA refused the SPC token");
    }
    acme_reply_free(&authorization);
    return ok;
}

static bool authorise_all(struct order *order, struct error *error)
{
    const json_t *urls = json_object_get(order->state.body, "authorizations");
    for (size_t i = 0; i < json_array_size(urls); i++) {
        if (!authorise(order, json_string_value(json_array_get(urls, i)), error)) {
            return false;
        }
    }
    acme_reply_free(&order->state);
    return acme_poll(order->acme, url_of(order), true, &order->state, error);
}

static bool make_request(struct order *order, struct buffer *der, struct error *error)
{
    const struct enrollment *enrollment = order->acme->enrollment;
    const struct acme_profile *profile = order->acme->profile;
    /* A CA that reuses an authorization sets no challenge, so the STI-PA has not been asked. */
    if (profile->wants_distribution_point && !json_object_get(order->key, "crl")) {
        json_t *answer = get_spc_token(order, error);
        json_decref(answer);
        if (!json_object_get(order->key, "crl")) {
            return false;
        }
    }
    const json_t *crl =
        profile->wants_distribution_point ? json_object_get(order->key, "crl") : NULL;
    struct custody key = {enrollment->config, store_first_token(enrollment, order->key),
                          json_member(order->key, "label").ptr};
    char suffix[UUID_SIZE];
    uuid_generate(suffix);
    suffix[8] = '\0';
    struct request_fields fields = {
        .spc = order->managed->spc,
        .organization = profile->empty_subject ? NULL : order->managed->organization,
        .country = order->managed->country,
        .name_suffix = profile->unique_subject ? suffix : NULL,
        .crl_url = json_member(crl, "url").ptr,
        .crl_issuer = json_member(crl, "issuer").ptr,
    };
    X509_REQ *request = request_make(&fields, error);
    bool ok = request && custody_sign_request(&key, request, der, error);
    X509_REQ_free(request);
    return ok;
}

static bool finalise(struct order *order, struct error *error)
{
    struct buffer der = {0};
    char *url = view_dup(json_member(order->state.body, "finalize"));
    bool ok = make_request(order, &der, error);
    json_t *payload = json_pack("{so}", "csr", json_base64url(buffer_view(&der)));
    if (ok) {
        enroll_say(order->acme->enrollment, "sending the request, signed in the token");
    }
    ok = ok && acme_post(order->acme, url && url[0] ? url : NULL, payload, &order->state, error);
    json_decref(payload);
    free(url);
    buffer_free(&der);
    return ok;
}

/* RFC 9448 section 7 puts it in the order; one STI-CA, in a header. */
static char *find_hosted_x5u(const struct order *order, const struct acme_reply *download)
{
    static const char HEADER[] = "X-Shaken-Certificate-Location";
    const struct view places[] = {json_member(order->state.body, "x5u"),
                                  download_answer_header(&download->answer, HEADER),
                                  download_answer_header(&order->state.answer, HEADER)};
    for (size_t i = 0; i < ARRAY_LEN(places); i++) {
        if (places[i].len > 0) {
            return view_dup(places[i]);
        }
    }
    return NULL;
}

static bool check_issued(const struct order *order, const X509 *leaf, struct error *error)
{
    EVP_PKEY *public_key = key_read_public(json_member(order->key, "public_key"), error);
    bool ok = public_key && EVP_PKEY_eq(public_key, X509_get0_pubkey(leaf)) == 1;
    EVP_PKEY_free(public_key);
    return ok || FAIL(error, "the certificate is refused: it is for another key");
}

/* An order stays valid for good, so one whose certificate has run out would block every later run.
 * Any other refusal may well recur, and a CA may charge for each order. */
static void handle_refusal(struct order *order, const certificate_list *chain)
{
    const struct enrollment *enrollment = order->acme->enrollment;
    struct error ignored; /* the refusal is what is reported */
    const X509 *leaf = chain ? certificates_find_leaf(chain, &ignored) : NULL;
    if (leaf && certificates_validity(chain, leaf).not_after <= clock_unix()) {
        json_object_del(order->key, "order");
        store_save_pending(enrollment, &ignored);
        enroll_say(enrollment, "the next run places a new order");
    } else {
        enroll_say(enrollment, "the next run tries this certificate again; --afresh gives it up");
    }
}

static bool collect(struct order *order, struct error *error)
{
    const struct enrollment *enrollment = order->acme->enrollment;
    struct acme_reply download = {0};
    if (!acme_post(order->acme, json_member(order->state.body, "certificate").ptr, NULL, &download,
                   error)) {
        acme_reply_free(&download);
        return false;
    }
    certificate_list *chain = certificates_parse(buffer_view(&download.answer.body), error);
    const X509 *leaf =
        chain ? rollover_vet_chain(enrollment, chain, order->managed->spc, error) : NULL;
    bool hosted = order->acme->settings->hosted_x5u;
    char *x5u = hosted ? find_hosted_x5u(order, &download) : NULL;
    json_object_set_new(order->key, "hosted", json_boolean(hosted));
    bool ok = leaf && check_issued(order, leaf, error) &&
              (!hosted || x5u || FAIL(error, "acme.hosted-x5u is set, but the CA named no x5u")) &&
              rollover_take_chain(enrollment, order->key, chain, leaf, x5u, error) &&
              store_save_pending(enrollment, error);
    if (!ok) {
        handle_refusal(order, chain);
    }
    free(x5u);
    certificates_free(chain);
    acme_reply_free(&download);
    return ok;
}

bool acme_certify(struct acme *acme, json_t *key, struct error *error)
{
    struct order order = {acme, &acme->enrollment->credential->managed, key};
    bool ok = encode_identifier(&order, error) && resume_or_place(&order, error) &&
              (!status_is(&order.state, "pending") || authorise_all(&order, error)) &&
              (!status_is(&order.state, "ready") || finalise(&order, error)) &&
              acme_poll(acme, url_of(&order), false, &order.state, error);
    if (ok && !status_is(&order.state, "valid")) {
        acme_describe_problem(json_object_get(order.state.body, "error"), error);
        ok = FAIL_IN(error, "the CA did not issue the certificate");
    }
    ok = ok && collect(&order, error);
    /* The next run then registers again. */
    if (strcmp(order.state.problem.text, "accountDoesNotExist") == 0) {
        struct error ignored;
        json_object_del(acme->account, "url");
        store_save(acme->enrollment->credential, STORE_ACCOUNT, acme->account, &ignored);
    }
    acme_reply_free(&order.state);
    buffer_free(&order.identifier);
    return ok;
}
