/* A switch that asks a redirect server over UDP as fast as it answers: it keeps so many INVITEs
 * under way, and acknowledges each final response. It never sends one again, so a lost one counts.
 *
 * FILE holds the calls, which are used in turn. Each is four texts, with a NUL after each: the
 * Request-URI, the From line, the To line, and the other header lines with the body. A good answer
 * is a 302 that contains SUCCESS. Prints "KIND VALUE" lines, as scripts/benchmark/load.lua does. */
#include "stirvault/bytes.h"
#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <arpa/inet.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define WINDOW_MAX 1000
#define MESSAGE_MAX 8192
#define FILE_MAX (256 * 1024 * 1024)
#define RECEIVE_BUFFER (4 * 1024 * 1024)
#define PATIENCE_SECONDS 2
/* A prime, so that the samples do not keep falling on the same few calls. */
#define SAMPLE_EVERY 101
#define SAMPLES_MAX 500

struct call {
    uint64_t id; /* 0 for a free slot; else the slot, plus a multiple of WINDOW_MAX */
    int64_t sent_us;
    struct view uri;
    struct view from;
};

struct load {
    int socket;
    unsigned port;  /* our own */
    int64_t run_id; /* keeps these transactions apart from an earlier run's */
    struct view file;
    struct view unused; /* what is left of the file in this pass */
    const char *success;
    struct call calls[WINDOW_MAX];
    uint64_t begun;
    int64_t good;
    int64_t bad;
    int64_t lost;
    struct buffer latencies; /* an int64_t of microseconds for each answer */
};

static _Noreturn void fail(const char *what)
{
    (void)fprintf(stderr, "sip-load: %s\n", what);
    _exit(1);
}

static void send_request(const struct load *load, const struct call *call, const char *method,
                         struct view to, struct view rest)
{
    char text[MESSAGE_MAX];
    int len = snprintf(
        text, sizeof text,
        "%s %.*s SIP/2.0\r\n"
        "Via: SIP/2.0/UDP 127.0.0.1:%u;branch=z9hG4bK%" PRIu64 ".%" PRId64 ";rport\r\n"
        "Max-Forwards: 70\r\n%.*s;tag=%" PRIu64 "\r\n%.*s\r\n"
        "Call-ID: %" PRIu64 "@%" PRId64 "\r\nCSeq: 1 %s\r\n%.*s",
        method, VIEW_ARG(call->uri), load->port, call->id, load->run_id, VIEW_ARG(call->from),
        call->id, VIEW_ARG(to), call->id, load->run_id, method, VIEW_ARG(rest));
    if (len < 0 || len >= MESSAGE_MAX || send(load->socket, text, (size_t)len, 0) != len) {
        fail("cannot send a request");
    }
}

static void invite(struct load *load, size_t slot)
{
    load->unused = load->unused.len > 0 ? load->unused : load->file;
    struct call *call = &load->calls[slot];
    call->id = ++load->begun * WINDOW_MAX + slot;
    call->uri = view_split(&load->unused, '\0');
    call->from = view_split(&load->unused, '\0');
    struct view to = view_split(&load->unused, '\0');
    call->sent_us = clock_monotonic_us();
    send_request(load, call, "INVITE", to, view_split(&load->unused, '\0'));
}

/* `start` is a line end and a header's name. The line comes without its ends. */
static struct view find_line(const char *message, const char *start)
{
    struct view rest = view_skip(view_of(strstr(message, start)), strlen("\r\n"));
    if (!rest.ptr) {
        fail("a response lacks a header of its request");
    }
    return view_split(&rest, '\r');
}

static void print_message(const char *kind, char *message)
{
    for (char *at = strpbrk(message, "\r\n"); at; at = strpbrk(at, "\r\n")) {
        *at = '\t';
    }
    printf("%s %s\n", kind, message);
}

static void judge(struct load *load, char *response)
{
    if (view_starts_with(view_of(response), "SIP/2.0 302 ") && strstr(response, load->success)) {
        if (load->good % SAMPLE_EVERY == 0 && load->good / SAMPLE_EVERY < SAMPLES_MAX) {
            print_message("sample", response);
        }
        load->good++;
    } else if (load->bad++ == 0) {
        print_message("first-bad", response);
    }
}

/* Returns the call that the response ends; null if it is provisional, or a repetition. */
static struct call *take_response(struct load *load, char *response)
{
    struct view call_id = view_skip(find_line(response, "\r\nCall-ID:"), strlen("Call-ID:"));
    uint64_t id = strtoull(call_id.ptr, NULL, 10);
    struct call *call = &load->calls[id % WINDOW_MAX];
    if (id == 0 || call->id != id || view_starts_with(view_of(response), "SIP/2.0 1")) {
        return NULL;
    }
    int64_t latency = clock_monotonic_us() - call->sent_us;
    buffer_add(&load->latencies, (struct view){(const char *)&latency, sizeof latency});
    load->lost += latency > PATIENCE_SECONDS * INT64_C(1000000);
    send_request(load, call, "ACK", find_line(response, "\r\nTo:"),
                 view_of("Content-Length: 0\r\n\r\n"));
    judge(load, response);
    call->id = 0;
    return call;
}

/* With no time at all, it makes one call in each slot. */
static void run(struct load *load, size_t window, int64_t until_us)
{
    for (size_t slot = 0; slot < window; slot++) {
        invite(load, slot);
    }
    while (window > 0) {
        char response[MESSAGE_MAX];
        ssize_t len = recv(load->socket, response, sizeof response - 1, 0);
        if (len < 0 && errno != EINTR) {
            break;
        }
        response[len > 0 ? len : 0] = '\0';
        const struct call *ended = len > 0 ? take_response(load, response) : NULL;
        if (ended && clock_monotonic_us() < until_us) {
            invite(load, (size_t)(ended - load->calls));
        } else if (ended) {
            window--;
        }
    }
    load->lost += (int64_t)window;
}

static void connect_to(struct load *load, uint16_t port)
{
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    socklen_t len = sizeof address;
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    int room = RECEIVE_BUFFER;
    load->socket = socket(AF_INET, SOCK_DGRAM, 0);
    if (load->socket < 0 || connect(load->socket, (struct sockaddr *)&address, len) != 0 ||
        getsockname(load->socket, (struct sockaddr *)&address, &len) != 0 ||
        setsockopt(load->socket, SOL_SOCKET, SO_RCVBUF, &room, sizeof room) != 0 ||
        setsockopt(load->socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) != 0) {
        fail("cannot make a socket");
    }
    load->port = ntohs(address.sin_port);
}

static int compare_latencies(const void *a, const void *b)
{
    int64_t difference = *(const int64_t *)a - *(const int64_t *)b;
    return (difference > 0) - (difference < 0);
}

static int64_t percentile_99(struct buffer *latencies)
{
    int64_t *each = (void *)latencies->data;
    size_t count = latencies->len / sizeof *each;
    if (latencies->failed) {
        fail("out of memory");
    }
    if (count == 0) {
        return 0;
    }
    qsort(each, count, sizeof *each, compare_latencies);
    return each[count * 99 / 100];
}

static int64_t number(const char *text, int64_t least, int64_t most)
{
    int64_t value = 0;
    if (!view_to_int(view_of(text), &value) || value < least || value > most) {
        fail("a number is out of range");
    }
    return value;
}

int main(int argc, char **argv)
{
    static struct load load;
    struct buffer file = {0};
    struct error error;
    if (argc != 6) {
        fail("usage: sip-load PORT WINDOW SECONDS FILE SUCCESS");
    }
    if (!file_read(argv[4], FILE_MAX, &file, &error)) {
        fail(error.text);
    }
    load.file = buffer_view(&file);
    load.success = argv[5];
    connect_to(&load, (uint16_t)number(argv[1], 1, UINT16_MAX));
    int64_t start_us = load.run_id = clock_monotonic_us();
    run(&load, (size_t)number(argv[2], 1, WINDOW_MAX),
        start_us + number(argv[3], 0, 3600) * 1000000);
    printf("duration-us %" PRId64 "\n", clock_monotonic_us() - start_us);
    printf("good %" PRId64 "\nbad %" PRId64 "\nlost %" PRId64 "\np99-us %" PRId64 "\n", load.good,
           load.bad, load.lost, percentile_99(&load.latencies));
    buffer_free(&load.latencies);
    buffer_free(&file);
    return 0;
}
