/* The record is a JSON object:
 *   version     1
 *   held        why logins are held back; absent if they are not
 *   salt, tag   with `held`: they tell that PIN from a new one
 *   unanswered  tries that began, and got neither a yes nor a no
 *   accepted    the PIN file's stamp when the token last said yes
 *   accepted-salt, accepted-tag  they know a fresh copy of that file
 *   final-try   an operator allows the next login to use the token's final try
 * Of a PIN that works, only two bytes of a tag are kept, salted with /etc/machine-id too. Whoever
 * has the record and that file, which is no secret, can rule out all but one in 65,536 guesses. */
#include "pin_guard.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define RECORD_VERSION 1
#define RECORD_MAX 4096
#define TAG_ITERATIONS 50000
#define TAG_LEN 8
#define ACCEPTED_TAG_LEN 2
#define LOCK_WAIT_MS 10000
/* How often a PIN that the token has never accepted may go unanswered. */
#define UNANSWERED_MAX 2

static enum outcome take_lock(struct pin_guard *guard, const char *path, struct error *error)
{
    guard->lock = file_open_for_append(path, 0600);
    if (guard->lock < 0) {
        return FAIL_AS(OUTCOME_REFUSED, error, "cannot open %s: %s", path, strerror(errno));
    }
    int64_t until = clock_monotonic_ms() + LOCK_WAIT_MS;
    while (flock(guard->lock, LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK || clock_monotonic_ms() > until) {
            return FAIL_AS(OUTCOME_FAILED, error, "cannot lock %s: %s", path,
                           errno == EWOULDBLOCK ? "another login is under way" : strerror(errno));
        }
        clock_sleep_ms(2);
    }
    return OUTCOME_OK;
}

/* A record that cannot be read is not taken as empty: it may be what holds a wrong PIN back. */
static bool read_record(struct pin_guard *guard, struct error *error)
{
    if (access(guard->path, F_OK) != 0 && errno == ENOENT) {
        guard->record = json_pack("{si}", "version", RECORD_VERSION);
        return guard->record || FAIL(error, "out of memory");
    }
    struct buffer text = {0};
    bool read = file_read(guard->path, RECORD_MAX, &text, error);
    guard->record = read ? json_parse_object(buffer_view(&text), error) : NULL;
    buffer_free(&text);
    return read &&
           (json_integer_value(json_object_get(guard->record, "version")) == RECORD_VERSION ||
            FAIL(error,
                 "%s is damaged or from a later release; make sure of the PIN, "
                 "then delete it",
                 guard->path));
}

enum outcome pin_guard_open(struct pin_guard *guard, const char *state_dir,
                            const struct config_token *token, struct error *error)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/pin-guard", state_dir);
    bool made = !path.failed && file_make_directory(path.data, 0700, error);
    buffer_printf(&path, "/%s.", token->name);
    size_t stem = path.len;
    buffer_add_text(&path, "lock");

    *guard = (struct pin_guard){.lock = -1, .token = token};
    enum outcome outcome = path.failed ? FAIL_AS(OUTCOME_FAILED, error, "out of memory")
                           : made      ? take_lock(guard, path.data, error)
                                       : OUTCOME_REFUSED;
    buffer_truncate(&path, stem);
    buffer_add_text(&path, "json");
    guard->path = path.data;
    if (outcome == OUTCOME_OK && !read_record(guard, error)) {
        outcome = OUTCOME_REFUSED;
    }
    if (outcome != OUTCOME_OK) {
        error_prefix(error, "the PIN guard in state-dir");
    }
    return outcome;
}

void pin_guard_close(struct pin_guard *guard)
{
    json_decref(guard->record);
    free(guard->path);
    file_close(&guard->lock);
    *guard = (struct pin_guard){.lock = -1};
}

static bool write_record(const struct pin_guard *guard, struct error *error)
{
    struct buffer text = {0};
    json_write(&text, guard->record);
    buffer_add_text(&text, "\n");
    bool ok = text.failed ? FAIL(error, "out of memory")
                          : file_replace(guard->path, buffer_view(&text), 0600, error);
    buffer_free(&text);
    return ok;
}

static struct view text_of(const struct pin_guard *guard, const char *name)
{
    return json_view(json_object_get(guard->record, name));
}

static json_int_t count_unanswered(const struct pin_guard *guard)
{
    return json_integer_value(json_object_get(guard->record, "unanswered"));
}

static void set_unanswered(struct pin_guard *guard, json_int_t count)
{
    json_object_set_new(guard->record, "unanswered", json_integer(count));
}

static void release(struct pin_guard *guard)
{
    json_object_del(guard->record, "held");
    json_object_del(guard->record, "salt");
    json_object_del(guard->record, "tag");
    set_unanswered(guard, 0);
}

/* Slow and salted, because a wrong PIN may be one slip away from the right one. */
static json_t *make_tag(const struct pin *pin, struct view salt, int len)
{
    unsigned char tag[TAG_LEN];
    if (PKCS5_PBKDF2_HMAC(pin->text, (int)pin->len, (const unsigned char *)salt.ptr, (int)salt.len,
                          TAG_ITERATIONS, EVP_sha256(), len, tag) != 1) {
        return NULL;
    }
    struct buffer hex = {0};
    hex_encode(&hex, (struct view){(const char *)tag, (size_t)len});
    json_t *text = json_string(hex.data);
    buffer_free(&hex);
    return text;
}

static bool is_another_pin(const struct pin_guard *guard, const struct pin *pin)
{
    json_t *tag = make_tag(pin, text_of(guard, "salt"), TAG_LEN);
    const json_t *held = json_object_get(guard->record, "tag");
    bool differs = tag && held && !json_equal(tag, held);
    json_decref(tag);
    return differs;
}

static json_t *make_accepted_tag(const struct pin_guard *guard, const struct pin *pin)
{
    struct buffer salt = {0};
    struct error ignored; /* without an id, the tag is as short as ever */
    buffer_add(&salt, text_of(guard, "accepted-salt"));
    file_read_regular("/etc/machine-id", RECORD_MAX, &salt, &ignored);
    json_t *tag = make_tag(pin, buffer_view(&salt), ACCEPTED_TAG_LEN);
    buffer_free(&salt);
    return tag;
}

static bool has_worked(const struct pin_guard *guard, const struct pin *pin)
{
    if (view_is(text_of(guard, "accepted"), pin->stamp)) {
        return true;
    }
    json_t *tag = make_accepted_tag(guard, pin);
    bool same = json_equal(tag, json_object_get(guard->record, "accepted-tag"));
    json_decref(tag);
    return same;
}

/* The salt stays, or each new one would give away two more bytes. */
static void note_accepted(struct pin_guard *guard, const struct pin *pin)
{
    if (view_is(text_of(guard, "accepted"), pin->stamp) && text_of(guard, "accepted-tag").ptr) {
        return;
    }
    char salt[UUID_SIZE];
    if (!text_of(guard, "accepted-salt").ptr && uuid_generate(salt)) {
        json_object_set_new(guard->record, "accepted-salt", json_string(salt));
    }
    json_object_set_new(guard->record, "accepted", json_string(pin->stamp));
    json_object_set_new(guard->record, "accepted-tag", make_accepted_tag(guard, pin));
}

static enum outcome refuse(const struct pin_guard *guard, struct error *error)
{
    return FAIL_AS(
        OUTCOME_REFUSED, error,
        "%.*s, so it is not tried again; correct the PIN%s, or run "
        "'stirvault token retry --token %s'",
        VIEW_ARG(text_of(guard, "held")),
        guard->token->pin_credential
            ? " and restart the service, since systemd copies a credential only at the start"
            : "",
        guard->token->name);
}

static enum outcome hold(struct pin_guard *guard, const struct pin *pin, const char *why,
                         struct error *error)
{
    char salt[UUID_SIZE];
    uuid_generate(salt);
    json_object_del(guard->record, "accepted");
    json_object_del(guard->record, "accepted-tag");
    json_object_set_new(guard->record, "held", json_string(why));
    json_object_set_new(guard->record, "salt", json_string(salt));
    json_object_set_new(guard->record, "tag", make_tag(pin, view_of(salt), TAG_LEN));
    return write_record(guard, error) ? refuse(guard, error) : OUTCOME_REFUSED;
}

enum outcome pin_guard_admit(struct pin_guard *guard, const struct pin *pin, CK_FLAGS token_flags,
                             struct error *error)
{
    if (text_of(guard, "held").ptr) {
        if (!is_another_pin(guard, pin)) {
            return refuse(guard, error);
        }
        release(guard);
    }
    if (token_flags & CKF_USER_PIN_LOCKED) {
        return FAIL_AS(OUTCOME_REFUSED, error,
                       "the token has locked the PIN (CKF_USER_PIN_LOCKED)");
    }
    json_int_t unanswered = count_unanswered(guard);
    if (unanswered > 0 && (token_flags & CKF_USER_PIN_COUNT_LOW)) {
        return hold(guard, pin, "a login went unanswered and the token has counted a wrong PIN",
                    error);
    }
    if (unanswered >= UNANSWERED_MAX && !has_worked(guard, pin)) {
        return hold(guard, pin, "logins with a PIN that has never worked went unanswered", error);
    }
    bool may_use_final_try = json_object_del(guard->record, "final-try") == 0;
    guard->is_final_try = (token_flags & CKF_USER_PIN_FINAL_TRY) != 0;
    if (guard->is_final_try && !may_use_final_try) {
        return FAIL_AS(OUTCOME_REFUSED, error,
                       "one more wrong PIN locks the token (CKF_USER_PIN_FINAL_TRY); make sure of "
                       "the PIN, then run 'stirvault token retry --token %s --final-try'",
                       guard->token->name);
    }
    set_unanswered(guard, unanswered + 1);
    return write_record(guard, error) ? OUTCOME_OK : OUTCOME_REFUSED;
}

/* Whether the answer shows that the token turned the login away before it came to the PIN. */
static bool was_not_looked_at(CK_RV result)
{
    static const CK_RV RESULTS[] = {
        CKR_ARGUMENTS_BAD,
        CKR_CANT_LOCK,
        CKR_CRYPTOKI_NOT_INITIALIZED,
        CKR_DEVICE_MEMORY,
        CKR_DEVICE_REMOVED,
        CKR_FUNCTION_CANCELED,
        CKR_FUNCTION_NOT_SUPPORTED,
        CKR_HOST_MEMORY,
        CKR_OPERATION_ACTIVE,
        CKR_OPERATION_NOT_INITIALIZED,
        CKR_SESSION_CLOSED,
        CKR_SESSION_COUNT,
        CKR_SESSION_HANDLE_INVALID,
        CKR_SESSION_READ_ONLY_EXISTS,
        CKR_SLOT_ID_INVALID,
        CKR_TOKEN_NOT_PRESENT,
        CKR_TOKEN_NOT_RECOGNIZED,
        CKR_USER_ALREADY_LOGGED_IN,
        CKR_USER_ANOTHER_ALREADY_LOGGED_IN,
        CKR_USER_PIN_NOT_INITIALIZED,
        CKR_USER_TOO_MANY_TYPES,
        CKR_USER_TYPE_INVALID,
    };
    bool found = false;
    for (size_t i = 0; i < ARRAY_LEN(RESULTS); i++) {
        found |= RESULTS[i] == result;
    }
    return found;
}

enum outcome pin_guard_settle(struct pin_guard *guard, const struct pin *pin, CK_RV result,
                              struct error *error)
{
    struct error why;
    switch (result) {
    case CKR_OK:
        set_unanswered(guard, 0);
        note_accepted(guard, pin);
        break;
    case CKR_PIN_INCORRECT:
    case CKR_PIN_INVALID:
    case CKR_PIN_LEN_RANGE:
    case CKR_PIN_EXPIRED:
    case CKR_PIN_LOCKED:
        error_set(&why, "the token rejected the PIN (%s)%s", result_name(result).text,
                  view_trim(view_of(pin->text)).len < pin->len ? ", which has a space at one end"
                                                               : "");
        return hold(guard, pin, why.text, error);
    default:
        set_unanswered(guard, count_unanswered(guard) - was_not_looked_at(result));
        if (guard->is_final_try && was_not_looked_at(result)) {
            json_object_set_new(guard->record, "final-try", json_true());
        }
        break;
    }
    /* If this fails, the try stays on record as unanswered, which errs on the safe side. */
    write_record(guard, &why);
    return result == CKR_OK || result == CKR_USER_ALREADY_LOGGED_IN
               ? OUTCOME_OK
               : FAIL_AS(outcome_of(result), error, "C_Login: %s; %s", result_name(result).text,
                         result_advice("C_Login", result));
}

bool token_allow_retry(const struct config_token *token, const char *state_dir, bool final_try,
                       bool *held, struct error *error)
{
    struct pin_guard guard;
    bool ok = pin_guard_open(&guard, state_dir, token, error) == OUTCOME_OK;
    if (ok) {
        *held = text_of(&guard, "held").ptr != NULL;
        release(&guard);
        if (final_try) {
            json_object_set_new(guard.record, "final-try", json_true());
        }
        ok = write_record(&guard, error);
    }
    pin_guard_close(&guard);
    return ok;
}
