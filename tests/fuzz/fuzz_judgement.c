/* Several Identity values, judged as one call. The first line has the last digits of To and of the
 * Request-URI. Each other line is a value less its signature: a true one is added if the line
 * starts with "+", and a false one if not. Brief runs: 2000 */
#include "support.h"

#include "stirvault/encoding.h"
#include "stirvault/es256.h"
#include "stirvault/judgement.h"

#include <ctype.h>
#include <openssl/ec.h>
#include <string.h>

#define DIV_FRESHNESS 3600

struct value {
    struct buffer text;
    bool is_signed;
};

static struct config *config;
static struct chain *chain;
static EVP_PKEY *key;

/* The fixtures' keys no longer exist, so their chain is given a new one. */
static void set_up(void)
{
    struct error error;
    config = config_defaults(&error);
    key = EVP_EC_gen("P-256");
    CHECK(config && key);
    config->verify.div_freshness = DIV_FRESHNESS;
    chain = fixture_chain();
    EVP_PKEY_CTX_free(chain->prepared);
    chain->prepared = es256_prepare(key);
    memcpy(chain->common_name.text, "Z", sizeof "Z");
}

static struct signature sign(struct view input)
{
    unsigned char der[80];
    size_t len = sizeof der;
    struct digest digest;
    struct signature signature;
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(key, NULL);
    CHECK(context && digest_compute(input, &digest) && EVP_PKEY_sign_init(context) == 1);
    CHECK(EVP_PKEY_sign(context, der, &len, digest.bytes, sizeof digest.bytes) == 1);
    CHECK(signature_from_der((struct view){(const char *)der, len}, &signature));
    EVP_PKEY_CTX_free(context);
    return signature;
}

static struct value make_value(struct view line)
{
    struct value value = {.is_signed = view_starts_with(line, "+")};
    struct buffer encoded = encode_backticks(view_skip(line, line.len > 0));
    struct view parameters = buffer_view(&encoded);
    struct view input = view_split(&parameters, ';');
    struct signature signature = value.is_signed ? sign(input) : (struct signature){{1}};
    buffer_add(&value.text, input);
    buffer_add_text(&value.text, ".");
    base64url_encode(&value.text, signature_view(&signature));
    buffer_add_text(&value.text, ";");
    buffer_add(&value.text, parameters);
    buffer_free(&encoded);
    return value;
}

/* Nobody, unless there is a digit at that place. */
static struct party party_at(struct view line, size_t place)
{
    struct party party = {0};
    if (place < line.len && isdigit((unsigned char)line.ptr[place])) {
        party.tn = (struct number){"1215555010"};
        party.tn.text[strlen(party.tn.text)] = line.ptr[place];
    }
    return party;
}

static void judge(struct judgement *judgement, const struct call *call)
{
    CHECK(judgement_begin(judgement, config, call, NOW));
    for (size_t i = 0; i < judgement->count; i++) {
        if (verification_begin(&judgement->each[i])) {
            verification_finish(&judgement->each[i], chain_hold(chain));
        }
    }
    judgement_conclude(judgement);
}

/* The passed PASSporTs that passed links join to this one, forwards or backwards, and itself. */
static unsigned walk(const struct judgement *judgement, size_t start, bool forwards)
{
    unsigned found = 1U << start;
    size_t count = judgement->count;
    for (size_t turn = 0; turn < count * count * count; turn++) {
        size_t from = turn % count;
        size_t to = turn / count % count;
        const struct claims *earlier = &judgement->each[forwards ? from : to].claims;
        const struct claims *later = &judgement->each[forwards ? to : from].claims;
        if ((found & 1U << from) && verification_passed(&judgement->each[to]) &&
            later->type == PASSPORT_DIV && parties_hold(&earlier->dest, &later->div)) {
            found |= 1U << to;
        }
    }
    return found;
}

/* Only what passed may vouch for what passed. */
static void check_pass(const struct judgement *judgement, size_t index)
{
    const struct call *call = judgement->call;
    const struct claims *own = &judgement->each[index].claims;
    CHECK(party_equal(&own->orig, &call->from));
    CHECK(own->iat >= NOW - DIV_FRESHNESS && own->iat <= NOW + 60);
    unsigned later = walk(judgement, index, true);
    unsigned earlier = walk(judgement, index, false);
    bool arrives = false;
    bool begins = false;
    bool names_callee = own->type == PASSPORT_DIV;
    for (size_t i = 0; i < judgement->count; i++) {
        const struct claims *claims = &judgement->each[i].claims;
        begins |= (earlier & 1U << i) && claims->type != PASSPORT_DIV &&
                  (i == index || claims->type != PASSPORT_RCD);
        names_callee |= (later & 1U << i) && parties_claim_all(&claims->dest, &call->to);
        arrives |= (later & 1U << i) && claims->iat >= NOW - 60 &&
                   (!party_is_number(&call->target) || parties_hold(&claims->dest, &call->target));
    }
    CHECK(begins && arrives && names_callee);
}

static void check(const struct judgement *judgement, const struct value *values)
{
    bool has_caller = false;
    bool has_priority = false;
    bool has_third_party = false;
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        if (verification_passed(v)) {
            CHECK(values[i].is_signed && !v->is_ignored);
            check_pass(judgement, i);
            has_caller |= v->claims.type == PASSPORT_SHAKEN || v->claims.type == PASSPORT_BASE;
            has_priority |= v->claims.type == PASSPORT_RPH;
            has_third_party |= claims_third_party(&v->claims).ptr != NULL;
        } else {
            CHECK(v->verdict.detail.text[0]);
        }
    }
    CHECK(has_caller == (strcmp(judgement->verstat, "TN-Validation-Passed") == 0));
    CHECK(has_caller || !has_third_party);
    CHECK(has_priority || !strstr(judgement->summaries[PASSPORT_RPH], "Passed"));
    json_t *description = judgement_describe(judgement, "From");
    CHECK(description);
    json_decref(description);
}

static void check_reversed(const struct judgement *judgement)
{
    size_t count = judgement->count;
    struct call call = *judgement->call;
    for (size_t i = 0; i < count; i++) {
        call.identities[i] = judgement->call->identities[count - 1 - i];
    }
    struct judgement other = {0};
    judge(&other, &call);
    for (size_t i = 0; i < count; i++) {
        CHECK(other.each[i].verdict.cause == judgement->each[count - 1 - i].verdict.cause);
    }
    CHECK(strcmp(other.verstat, judgement->verstat) == 0);
    CHECK(strcmp(other.summaries[PASSPORT_RPH], judgement->summaries[PASSPORT_RPH]) == 0);
    judgement_free(&other);
}

void fuzz(struct view input)
{
    if (!chain) {
        set_up();
    }
    struct view first = view_split(&input, '\n');
    struct party to = party_at(first, 0);
    if (!party_is_number(&to)) {
        return;
    }
    struct call call = {CALL_3GPP, .from.tn = {"12155550101"}, .target = party_at(first, 1),
                        .time = NOW};
    CHECK(parties_of(&to, &call.to));
    CHECK(passport_find_field(view_of("Resource-Priority"))->read(&call, view_of("ets.0,esnet.0")));
    CHECK(passport_find_field(view_of("Priority"))->read(&call, view_of("psap-callback")));
    struct value values[CALL_IDENTITIES_MAX] = {0};
    for (size_t i = 0; input.len > 0 && i < CALL_IDENTITIES_MAX; i++) {
        values[i] = make_value(view_split(&input, '\n'));
        call.identities[call.identities_count++] = buffer_view(&values[i].text);
    }

    struct judgement judgement = {0};
    judge(&judgement, &call);
    check(&judgement, values);
    check_reversed(&judgement);
    struct party orig;
    passport_find_last_dest(&call, &orig);

    judgement_free(&judgement);
    for (size_t i = 0; i < call.identities_count; i++) {
        buffer_free(&values[i].text);
    }
    call_free(&call);
}
