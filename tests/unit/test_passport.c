#include "stirvault/brand.h"

#include "stirvault/digest.h"
#include "support.h"

#include <string.h>

#define IAT 1443208345
#define X5U "https://a.test/c.pem"
#define UUID "123e4567-e89b-12d3-a456-426655440000"

/* JSON is written here with ' for ". */
#define HEADER_OF(x5u) "{'alg':'ES256','ppt':'shaken','typ':'passport','x5u':'" x5u "'}"
#define HEADER HEADER_OF(X5U)
#define ATTEST "'attest':'A'"
#define DEST "'dest':{'tn':['12','13']}"
#define TIME "'iat':1443208345"
#define MKY "'mky':[{'dig':'0A1B','alg':'sha-256'}]"
#define ORIG "'orig':{'tn':'11'}"
#define ORIGID "'origid':'" UUID "'"
#define OBJECT(a, b, c, d, e) "{" a "," b "," c "," d "," e "}"
#define PAYLOAD OBJECT(ATTEST, DEST, TIME, ORIG, ORIGID)

static const struct party_rules NUMBERS_ONLY = {.uris = URIS_UNSEEN};

/* Valid until the next call. */
static const char *requote(const char *text)
{
    static char json[400];
    REQUIRE(strlen(text) < sizeof json);
    for (size_t i = 0; i <= strlen(text); i++) {
        json[i] = (char)(text[i] == '\'' ? '"' : text[i]);
    }
    return json;
}

static json_t *load(const char *text)
{
    json_t *value = json_loads(requote(text), JSON_DECODE_ANY, NULL);
    CHECK(value, "not JSON: %s", text);
    return value;
}

/* `base` with one member replaced, or removed if `value` is null. */
static json_t *load_changed(const char *base, const char *name, const char *value)
{
    json_t *object = load(base);
    REQUIRE((value ? json_object_set_new(object, name, load(value))
                   : json_object_del(object, name)) == 0);
    return object;
}

static struct buffer signing_input(const char *header, const char *payload)
{
    struct buffer input = {0};
    reference_base64url(&input, view_of(requote(header)));
    buffer_add_text(&input, ".");
    reference_base64url(&input, view_of(requote(payload)));
    return input;
}

static bool vet(struct view input, int64_t now)
{
    struct buffer header = {0};
    struct claims claims = {0};
    struct error error;
    reference_base64url(&header, view_of(requote(HEADER)));
    const struct view headers[PASSPORT_TYPE_COUNT] = {buffer_view(&header)};
    bool ok = passport_vet(input, &(struct vetting){headers, &(struct brands){0}, now, 60}, &claims,
                           &error);
    claims_free(&claims);
    buffer_free(&header);
    return ok;
}

/* RFC 8225 section 9 and RFC 8588 section 6. */
TEST(an_untidy_request_gives_canonical_bytes)
{
    json_t *request = load(OBJECT(ORIGID, "'orig': {'tn': '+1-1'}", TIME,
                                  "'x': 1, 'dest': {'tn': ['13', '(12)', '+13']}", ATTEST));
    struct claims claims = {0};
    struct member_fault fault;
    REQUIRE(claims_read_strictly(request, &NUMBERS_ONLY, &claims, &fault));
    struct buffer out = {0};
    struct buffer expected = signing_input(HEADER, PAYLOAD);
    passport_write_header(&out, PASSPORT_SHAKEN, view_of(X5U));
    buffer_add_text(&out, ".");
    passport_write_payload(&out, &claims);
    CHECK_VIEW(buffer_view(&out), expected.data);
    buffer_free(&out);
    buffer_free(&expected);
    claims_free(&claims);
    json_decref(request);
}

TEST(every_type_is_written_as_jansson_would_write_it)
{
    static const struct {
        enum passport_type type;
        const char *payload;
    } CASES[] = {
        {PASSPORT_SHAKEN, "{" MKY "," ORIGID "," ORIG "," TIME "," DEST "," ATTEST "}"},
        {PASSPORT_BASE, "{" ORIG ",'iat':-1," DEST "}"},
        {PASSPORT_BASE, "{'orig':{'uri':'sip:a@h'}," MKY "," TIME ",'dest':{'uri':['sip:b@h']}}"},
        {PASSPORT_BASE, "{" ORIG "," TIME ",'dest':{'uri':['sip:b@h','sip:c@h'],'tn':['12']}}"},
        {PASSPORT_DIV, "{'div':{'tn':'14'}," ORIG "," TIME "," DEST "}"},
        {PASSPORT_DIV, "{'div':{'uri':'sip:a@h','hi':'1.2'}," ORIG "," TIME "," DEST "}"},
        {PASSPORT_RPH, "{'rph':{'auth':['ets.0','wps.0']}," ORIG "," TIME "," DEST "}"},
        {PASSPORT_RPH,
         "{'sph':'psap-callback','rph':{'auth':['esnet.0']}," ORIG "," TIME "," DEST "}"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        json_t *payload = load(CASES[i].payload);
        struct claims claims = {.type = CASES[i].type};
        struct party_rules rules = {.uris = URIS_SIGNALLED};
        struct member_fault fault;
        CHECK(claims_read_strictly(payload, &rules, &claims, &fault), "row %zu: %s", i,
              fault.detail.text);
        struct buffer out = {0};
        struct buffer expected = {0};
        passport_write_payload(&out, &claims);
        jws_write_part(&expected, payload);
        CHECK_VIEW(buffer_view(&out), expected.data);
        buffer_free(&out);
        buffer_free(&expected);
        claims_free(&claims);
        json_decref(payload);
    }
}

TEST(a_bad_request_names_its_member)
{
    static const struct {
        const char *name, *value;
    } CASES[] = {
        {"attest", NULL},      {"attest", "'a'"},
        {"attest", "'D'"},     {"attest", "'AB'"},
        {"attest", "''"},      {"dest", NULL},
        {"dest", "{'tn':[]}"}, {"dest", "['12']"},
        {"iat", NULL},         {"iat", "1e99"},
        {"iat", "'1'"},        {"orig", NULL},
        {"orig", "{'tn':11}"}, {"orig", "{'tn':['11']}"},
        {"origid", NULL},      {"origid", "'x'"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        json_t *request = load_changed(PAYLOAD, CASES[i].name, CASES[i].value);
        struct claims claims = {0};
        struct member_fault fault;
        CHECK(!claims_read_strictly(request, &NUMBERS_ONLY, &claims, &fault), "took row %zu", i);
        assert_string_equal(fault.name, CASES[i].name);
        CHECK(fault.missing == !CASES[i].value, "row %zu", i);
        claims_free(&claims);
        json_decref(request);
    }
}

TEST(vetting_holds_iat_to_the_window_both_ways)
{
    static const struct {
        int64_t now;
        bool fresh;
    } CASES[] = {
        {IAT, true},       {IAT - 60, true},   {IAT + 60, true},   {IAT - 61, false},
        {IAT + 61, false}, {INT64_MIN, false}, {INT64_MAX, false},
    };
    struct buffer input = signing_input(HEADER, PAYLOAD);
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        CHECK(vet(buffer_view(&input), CASES[i].now) == CASES[i].fresh, "row %zu", i);
    }
    buffer_free(&input);
}

TEST(vetting_refuses_all_but_our_own_bytes)
{
    static const char *const CASES[][2] = {
        {HEADER_OF("https://b.test/c.pem"), PAYLOAD},
        {"{'alg':'ES256','typ':'passport','x5u':'" X5U "'}", PAYLOAD},
        {HEADER " ", PAYLOAD},
        {HEADER, PAYLOAD " "},
        {HEADER, ""},
        {HEADER, "{}"},
        {HEADER, OBJECT(DEST, ATTEST, TIME, ORIG, ORIGID)},
        {HEADER, OBJECT(ATTEST, DEST, TIME, ORIG, ORIGID ",'rcd':{}")},
        {HEADER, OBJECT(ATTEST "," ATTEST, DEST, TIME, ORIG, ORIGID)},
        {HEADER, OBJECT("'attest':'\\u0041'", DEST, TIME, ORIG, ORIGID)},
        {HEADER, OBJECT("'attest':'D'", DEST, TIME, ORIG, ORIGID)},
        {HEADER, OBJECT(ATTEST, "'dest':{'tn':['13','12']}", TIME, ORIG, ORIGID)},
        {HEADER, OBJECT(ATTEST, "'dest':{'tn':['12','12']}", TIME, ORIG, ORIGID)},
        {HEADER, OBJECT(ATTEST, "'dest':{'tn':['12'],'uri':['sip:13@a']}", TIME, ORIG, ORIGID)},
        {HEADER, OBJECT(ATTEST, DEST, TIME ".0", ORIG, ORIGID)},
        {HEADER, OBJECT(ATTEST, DEST, "'iat':-9223372036854775808", ORIG, ORIGID)},
        {HEADER, OBJECT(ATTEST, DEST, TIME, "'orig':{'tn':'+11'}", ORIGID)},
        {HEADER, OBJECT(ATTEST, DEST, TIME, ORIG, "'origid':'free text'")},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct buffer input = signing_input(CASES[i][0], CASES[i][1]);
        CHECK(!vet(buffer_view(&input), IAT), "took %s . %s", CASES[i][0], CASES[i][1]);
        buffer_free(&input);
    }
}

TEST(vetting_refuses_a_digest_a_cut_input_and_a_tail)
{
    struct buffer input = signing_input(HEADER, PAYLOAD);
    size_t whole = input.len;
    struct digest digest;
    REQUIRE(digest_compute(buffer_view(&input), &digest));
    assert_false(vet(digest_view(&digest), IAT));
    buffer_add_text(&input, "==");
    for (size_t len = 0; len <= input.len; len++) {
        CHECK(vet((struct view){input.data, len}, IAT) == (len == whole), "at length %zu", len);
    }
    buffer_truncate(&input, whole);
    buffer_add_text(&input, ".AAAA");
    assert_false(vet(buffer_view(&input), IAT));
    buffer_free(&input);
}

/* ATIS-1000082 section 8.2.1, and RFC 7515 section 4.1.11 for "crit". */
TEST(a_received_header_gets_the_cause_of_its_fault)
{
    static const struct {
        const char *name, *value;
        enum cause cause;
    } CASES[] = {
        {"kid", "'1'", CAUSE_NONE},
        {"crit", "['ppt']", CAUSE_NONE},
        {"alg", NULL, CAUSE_MISSING_HEADER_CLAIM},
        {"ppt", NULL, CAUSE_MISSING_HEADER_CLAIM},
        {"typ", NULL, CAUSE_MISSING_HEADER_CLAIM},
        {"x5u", NULL, CAUSE_MISSING_HEADER_CLAIM},
        {"alg", "'none'", CAUSE_BAD_ALG},
        {"alg", "'es256'", CAUSE_BAD_ALG},
        {"typ", "'JWT'", CAUSE_BAD_TYP},
        {"ppt", "'div'", CAUSE_UNSUPPORTED_PPT},
        {"x5u", "'" X5U "x'", CAUSE_X5U_MISMATCH},
        {"crit", "['ppt','b64']", CAUSE_UNSUPPORTED_CRIT},
        {"crit", "[]", CAUSE_UNSUPPORTED_CRIT},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        json_t *header = load_changed(HEADER, CASES[i].name, CASES[i].value);
        struct verdict verdict = {0};
        bool ok = passport_check_header(header, PASSPORT_SHAKEN, view_of(X5U), &verdict);
        CHECK(verdict.cause == CASES[i].cause && ok == !verdict.cause, "row %zu", i);
        json_decref(header);
    }
}

TEST(a_received_payload_needs_all_five_claims)
{
    static const char *const NAMES[] = {"attest", "dest", "iat", "orig", "origid"};
    for (size_t i = 0; i < ARRAY_LEN(NAMES); i++) {
        json_t *payload = load_changed(PAYLOAD, NAMES[i], NULL);
        struct claims claims = {0};
        struct verdict verdict = {0};
        assert_false(passport_read_claims(payload, URIS_UNSEEN, &claims, &verdict));
        assert_int_equal(verdict.cause, CAUSE_MISSING_CLAIM);
        assert_non_null(strstr(verdict.detail.text, NAMES[i]));
        claims_free(&claims);
        json_decref(payload);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_untidy_request_gives_canonical_bytes),
        cmocka_unit_test(every_type_is_written_as_jansson_would_write_it),
        cmocka_unit_test(a_bad_request_names_its_member),
        cmocka_unit_test(vetting_holds_iat_to_the_window_both_ways),
        cmocka_unit_test(vetting_refuses_all_but_our_own_bytes),
        cmocka_unit_test(vetting_refuses_a_digest_a_cut_input_and_a_tail),
        cmocka_unit_test(a_received_header_gets_the_cause_of_its_fault),
        cmocka_unit_test(a_received_payload_needs_all_five_claims),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
