#include "front/service/dispatch.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "support.h"

#include <stdlib.h>
#include <string.h>

/* The test plays two custodians over socket pairs. Times are either an hour off or already past,
 * so nothing depends on how fast it runs. */
#define HOUR_MS INT64_C(3600000)
#define QUEUE 8

enum {
    A,
    B,
    TOKENS
};

static const struct view SIGNATURE =
    BYTES("0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef");

static const char *both[] = {"a", "b"};
static struct roster_key KEYS[] = {
    {.grant = {.id = {{1}}, .headers = {BYTES("header")}}, .tokens = {both, 2}},
    {.grant = {.id = {{2}}, .headers = {BYTES("header")}}, .tokens = {both + B, 1}},
};
static const struct credential CARRIER = {"carrier", {both, 2}, .keys = KEYS, .keys_count = 1};
static const struct credential ONLY_B = {"b", {both + B, 1}, .keys = KEYS + 1, .keys_count = 1};

static struct dispatch dispatch;
static struct link *links[TOKENS];
static int peers[TOKENS];
static struct view unread[TOKENS]; /* of the last message to each */
static struct sign_job jobs[32];
static size_t jobs_count;

static int set_up(void **state __attribute__((unused)))
{
    dispatch = (struct dispatch){0};
    jobs_count = 0;
    for (size_t i = 0; i < TOKENS; i++) {
        peers[i] = -1;
    }
    return 0;
}

static int tear_down(void **state __attribute__((unused)))
{
    for (struct link *link = list_take(&dispatch.links); link; link = list_take(&dispatch.links)) {
        link_free(link);
    }
    for (void *lane = list_take(&dispatch.lanes); lane; lane = list_take(&dispatch.lanes)) {
        free(lane);
    }
    for (void *grave = list_take(&dispatch.graves); grave; grave = list_take(&dispatch.graves)) {
        free(grave);
    }
    file_close(&peers[A]);
    file_close(&peers[B]);
    return 0;
}

static void deliver(int token, const struct frame *frame)
{
    dispatch_frame(&dispatch, links[token], frame);
    dispatch_pump(&dispatch);
}

static void report(int token, const struct credential *credential, enum key_code code)
{
    deliver(token, &(struct frame){.type = FRAME_KEYS,
                                   .code = (uint16_t)code,
                                   .key = digest_view(&credential->keys->grant.id),
                                   .body = view_of(code == KEY_REFUSED ? "no such key" : "")});
}

static void announce(int token, enum state_code code, int64_t sessions)
{
    report(token, &CARRIER, KEY_READY);
    report(token, &ONLY_B, KEY_READY);
    deliver(token, &(struct frame){.type = FRAME_STATE, .code = (uint16_t)code, .value = sessions});
}

static void start(int token, int64_t sessions)
{
    static uint64_t serial;
    int pair[2];
    REQUIRE(wire_pair(pair));
    file_close(&peers[token]);
    peers[token] = pair[1];
    unread[token] = (struct view){0};
    links[token] = link_new(pair[0], view_of(both[token]), HOUR_MS, ++serial);
    REQUIRE(links[token]);
    list_append(&dispatch.links, &links[token]->node);
    announce(token, STATE_READY, sessions);
}

static void crash(int token)
{
    dispatch_close(&dispatch, links[token]);
    dispatch_pump(&dispatch);
}

static void tick(void)
{
    dispatch_tick(&dispatch);
    dispatch_pump(&dispatch);
}

static struct sign_job *submit(const struct credential *credential)
{
    REQUIRE(jobs_count < ARRAY_LEN(jobs));
    struct sign_job *job = &jobs[jobs_count++];
    *job = (struct sign_job){.credential = credential,
                             .payload = view_of("payload"),
                             .deadline_ms = clock_monotonic_ms() + HOUR_MS};
    dispatch_submit(&dispatch, job, QUEUE);
    dispatch_pump(&dispatch);
    return job;
}

/* The next request to a custodian, valid until the next call. Its id is 0 if there is none. */
static struct frame request_to(int token)
{
    struct frame frame;
    if (unread[token].len == 0) {
        static char storage[TOKENS][WIRE_FRAME_MAX];
        wire_receive_all(peers[token], storage[token], &unread[token]);
    }
    return wire_take(&unread[token], &frame) ? frame : (struct frame){0};
}

static int count_requests(int token)
{
    int count = 0;
    while (request_to(token).id != 0) {
        count++;
    }
    return count;
}

static void answer(int token, uint64_t id, enum sign_code code, struct view body)
{
    REQUIRE(id != 0);
    deliver(token,
            &(struct frame){.type = FRAME_RESULT, .code = (uint16_t)code, .id = id, .body = body});
}

static void sign_next(int token)
{
    answer(token, request_to(token).id, SIGN_DONE, SIGNATURE);
}

/* That this job, and no other, has just ended. */
static void expect_end(const struct sign_job *job, enum job_result result, const char *words)
{
    assert_int_equal(dispatch.finished.count, 1);
    assert_ptr_equal(list_take(&dispatch.finished), job);
    assert_int_equal(job->result, result);
    CHECK(strstr(job->error.text, words), "'%s' lacks '%s'", job->error.text, words);
}

TEST(answers_find_their_jobs_in_any_order_and_once)
{
    start(A, 2);
    const struct sign_job *first = submit(&CARRIER);
    const struct sign_job *second = submit(&CARRIER);
    struct frame request = request_to(A);
    assert_int_equal(request.type, FRAME_SIGN);
    assert_true(view_equal(request.key, digest_view(&KEYS->grant.id)));
    assert_true(request.value <= first->deadline_ms);
    CHECK_VIEW(request.body, "header.payload");
    sign_next(A);
    expect_end(second, JOB_SIGNED, "");
    answer(A, request.id, SIGN_DONE, SIGNATURE);
    expect_end(first, JOB_SIGNED, "");
    assert_memory_equal(&first->signature, SIGNATURE.ptr, SIGNATURE.len);
    submit(&CARRIER);
    answer(A, request.id, SIGN_DONE, SIGNATURE);
    assert_int_equal(dispatch.finished.count, 0);
}

TEST(load_is_shared_in_proportion_to_sessions)
{
    start(A, 2);
    start(B, 6);
    for (int round = 0; round < 3; round++) {
        for (int i = 0; i < 4; i++) {
            submit(&CARRIER);
        }
        assert_int_equal(count_requests(A), round < 2 ? 1 : 0);
        assert_int_equal(count_requests(B), round < 2 ? 3 : 0);
    }
}

TEST(requests_that_could_only_queue_cross_together_with_the_next_answer_or_tick)
{
    start(A, 2);
    links[A]->is_quick = true;
    const struct sign_job *first = submit(&CARRIER);
    uint64_t id = request_to(A).id;
    for (int i = 0; i < 5; i++) {
        submit(&CARRIER);
    }
    assert_int_equal(count_requests(A), 2);
    answer(A, id, SIGN_DONE, SIGNATURE);
    expect_end(first, JOB_SIGNED, "");
    assert_true(request_to(A).id != 0 && unread[A].len > 0);
    assert_int_equal(count_requests(A), 2);
    submit(&CARRIER);
    assert_int_equal(count_requests(A), 0);
    tick();
    assert_int_equal(count_requests(A), 1);
}

TEST(a_failed_attempt_moves_to_the_other_token)
{
    /* The second claims success with what is no signature. */
    static const enum sign_code CODES[] = {SIGN_UNAVAILABLE, SIGN_DONE};
    start(A, 1);
    start(B, 1);
    for (size_t i = 0; i < ARRAY_LEN(CODES); i++) {
        const struct sign_job *job = submit(&CARRIER);
        answer(A, request_to(A).id, CODES[i], view_of("short"));
        assert_int_equal(count_requests(A), 0);
        sign_next(B);
        expect_end(job, JOB_SIGNED, "");
    }
}

TEST(a_refusal_is_final)
{
    start(A, 1);
    start(B, 1);
    const struct sign_job *job = submit(&CARRIER);
    answer(A, request_to(A).id, SIGN_REFUSED, view_of("stale"));
    expect_end(job, JOB_REFUSED, "stale");
    assert_int_equal(count_requests(B), 0);
}

TEST(retries_come_to_an_end)
{
    start(A, 1);
    const struct sign_job *job = submit(&CARRIER);
    for (int i = 0; i < 100 && dispatch.finished.count == 0; i++) {
        answer(A, request_to(A).id, SIGN_UNAVAILABLE, view_of("CKR_DEVICE_ERROR"));
    }
    expect_end(job, JOB_FAILED, "CKR_DEVICE_ERROR");
}

TEST(a_job_outlives_crashes_by_failing_over_or_waiting)
{
    start(A, 1);
    start(B, 1);
    const struct sign_job *job = submit(&CARRIER);
    crash(A);
    assert_int_equal(count_requests(B), 1);
    crash(B);
    assert_int_equal(dispatch.finished.count, 0);
    start(A, 1);
    sign_next(A);
    expect_end(job, JOB_SIGNED, "");
}

TEST(the_wait_for_a_successor_ends)
{
    start(A, 1);
    const struct sign_job *job = submit(&CARRIER);
    crash(A);
    links[A]->closed_ms -= HOUR_MS;
    tick();
    expect_end(job, JOB_FAILED, "no custodian");
}

TEST(a_token_serves_only_the_credentials_that_list_it)
{
    struct error error;
    start(A, 1);
    assert_true(dispatch_is_ready(&dispatch, &(struct sign_job){.credential = &CARRIER}, &error));
    assert_false(dispatch_is_ready(&dispatch, &(struct sign_job){.credential = &ONLY_B}, &error));
    expect_end(submit(&ONLY_B), JOB_FAILED, "no custodian");
    assert_int_equal(count_requests(A), 0);
}

TEST(a_full_queue_refuses_only_its_own_credential)
{
    start(A, 1);
    start(B, 1);
    for (int i = 0; i < 1 + QUEUE; i++) {
        submit(&ONLY_B);
    }
    expect_end(submit(&ONLY_B), JOB_OVERLOADED, "api.queue");
    const struct sign_job *job = submit(&CARRIER);
    sign_next(A);
    expect_end(job, JOB_SIGNED, "");
}

TEST(a_queue_too_slow_for_the_deadline_refuses_at_once)
{
    start(A, 1);
    submit(&CARRIER);
    submit(&CARRIER);
    links[A]->service_us = HOUR_MS * 1000;
    expect_end(submit(&CARRIER), JOB_OVERLOADED, "api.deadline-ms");
}

TEST(a_waiting_job_ends_at_its_deadline_wherever_it_stands)
{
    start(A, 1);
    submit(&CARRIER);
    submit(&CARRIER);
    struct sign_job *job = submit(&CARRIER);
    job->deadline_ms = clock_monotonic_ms();
    tick();
    expect_end(job, JOB_FAILED, "api.deadline-ms");
}

TEST(a_hung_token_is_passed_over_until_it_answers)
{
    start(A, 4);
    links[A]->timeout_ms = 0;
    start(B, 1);
    const struct sign_job *job = submit(&CARRIER);
    uint64_t overdue = request_to(A).id;
    tick();
    const struct sign_job *next = submit(&CARRIER);
    assert_int_equal(count_requests(A), 0);
    sign_next(B);
    expect_end(job, JOB_SIGNED, "");
    sign_next(B);
    expect_end(next, JOB_SIGNED, "");

    struct error error;
    crash(B);
    assert_false(dispatch_is_ready(&dispatch, &(struct sign_job){.credential = &CARRIER}, &error));
    answer(A, overdue, SIGN_DONE, SIGNATURE);
    assert_int_equal(dispatch.finished.count, 0);
    assert_true(dispatch_is_ready(&dispatch, &(struct sign_job){.credential = &CARRIER}, &error));
}

TEST(a_leaving_custodian_finishes_its_work_and_gets_no_more)
{
    start(A, 4);
    const struct sign_job *job = submit(&CARRIER);
    announce(A, STATE_LEAVING, 4);
    submit(&CARRIER);
    tick();
    sign_next(A);
    expect_end(job, JOB_SIGNED, "");
    assert_int_equal(count_requests(A), 0);
    tick();
    assert_int_equal(links[A]->fd, -1);
    start(B, 1);
    assert_int_equal(count_requests(B), 1);
}

TEST(a_proved_key_comes_before_an_unproved_one_and_only_it_is_ready)
{
    start(A, 4);
    start(B, 1);
    report(A, &CARRIER, KEY_PENDING);
    const struct sign_job *job = submit(&CARRIER);
    request_to(B);
    struct error error;
    assert_true(dispatch_is_ready(&dispatch, job, &error));
    report(B, &CARRIER, KEY_REFUSED);
    assert_false(dispatch_is_ready(&dispatch, job, &error));
    submit(&CARRIER);
    request_to(A);
}

TEST(a_job_waits_for_a_key_that_is_being_granted_but_not_for_a_refused_one)
{
    start(B, 4);
    report(B, &CARRIER, KEY_GONE);
    submit(&CARRIER)->submitted_ms += HOUR_MS;
    report(B, &ONLY_B, KEY_REFUSED);
    expect_end(submit(&ONLY_B), JOB_FAILED, "no such key");
    report(B, &CARRIER, KEY_PENDING);
    request_to(B);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(answers_find_their_jobs_in_any_order_and_once, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(load_is_shared_in_proportion_to_sessions, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_failed_attempt_moves_to_the_other_token, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(
            requests_that_could_only_queue_cross_together_with_the_next_answer_or_tick, set_up,
            tear_down),
        cmocka_unit_test_setup_teardown(a_refusal_is_final, set_up, tear_down),
        cmocka_unit_test_setup_teardown(retries_come_to_an_end, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_job_outlives_crashes_by_failing_over_or_waiting, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(the_wait_for_a_successor_ends, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_token_serves_only_the_credentials_that_list_it, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_full_queue_refuses_only_its_own_credential, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_queue_too_slow_for_the_deadline_refuses_at_once, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_waiting_job_ends_at_its_deadline_wherever_it_stands,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_hung_token_is_passed_over_until_it_answers, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_leaving_custodian_finishes_its_work_and_gets_no_more,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(
            a_proved_key_comes_before_an_unproved_one_and_only_it_is_ready, set_up, tear_down),
        cmocka_unit_test_setup_teardown(
            a_job_waits_for_a_key_that_is_being_granted_but_not_for_a_refused_one, set_up,
            tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
