#include "transactions.h"

#include "stirvault/clock.h"
#include "stirvault/digest.h"
#include "stirvault/field.h"
#include "stirvault/list.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define TRANSACTIONS_MAX 131072
#define ANSWER_BYTES_MAX (64 * 1024 * 1024)
#define BUCKETS 65536
#define TIMER_H_MS 32000

/* All wait equally long in a stage, so each stage's list is in the order of its deadlines. */
enum stage {
    STAGE_CONFIRMED, /* those that are missed least come first */
    STAGE_SENT_RELIABLY,
    STAGE_SENT_OFTEN,
    STAGE_SENT_THRICE,
    STAGE_SENT_TWICE,
    STAGE_SENT_ONCE,
    STAGE_NEW,
    STAGE_SLOW,
    STAGE_COUNT,
};

static const struct {
    int64_t wait_ms;
    enum stage next; /* STAGE_COUNT for the end */
} STAGES[STAGE_COUNT] = {
    [STAGE_NEW] = {200 - TRANSACTIONS_TICK_MS, STAGE_SLOW},
    [STAGE_SLOW] = {TIMER_H_MS, STAGE_SLOW},
    [STAGE_SENT_ONCE] = {500, STAGE_SENT_TWICE}, /* timer G */
    [STAGE_SENT_TWICE] = {1000, STAGE_SENT_THRICE},
    [STAGE_SENT_THRICE] = {2000, STAGE_SENT_OFTEN},
    [STAGE_SENT_OFTEN] = {4000, STAGE_SENT_OFTEN},
    [STAGE_SENT_RELIABLY] = {TIMER_H_MS, STAGE_COUNT},
    [STAGE_CONFIRMED] = {5000, STAGE_COUNT}, /* timer I */
};

struct transaction {
    struct list_node node;    /* in its stage */
    struct list_node by_name; /* until it is confirmed */
    struct transaction *next_by_content;
    struct imprint content;
    struct imprint name;
    struct peer peer;
    struct arrival *invite; /* until it is answered */
    char *answer;           /* from then until it is confirmed */
    size_t answer_len;
    int64_t due_ms;
    int64_t give_up_ms;
    enum stage stage;
};

struct transactions {
    char key[16];
    pthread_mutex_t mutex; /* guards the rest; a stream's may be taken under it */
    size_t count;
    size_t answer_bytes;
    struct list stages[STAGE_COUNT];
    struct transaction *by_content[BUCKETS];
    struct list by_name[BUCKETS];
};

struct transactions *transactions_new(void)
{
    struct transactions *table = calloc(1, sizeof *table);
    if (!table || getrandom(table->key, sizeof table->key, 0) != (ssize_t)sizeof table->key) {
        free(table);
        return NULL;
    }
    pthread_mutex_init(&table->mutex, NULL);
    return table;
}

static struct to_tag tag_of(struct imprint content)
{
    struct to_tag tag;
    snprintf(tag.text, sizeof tag.text, "%016" PRIx64, content.words[0]);
    return tag;
}

static bool take_imprint(const struct buffer *text, struct imprint *imprint)
{
    struct digest digest = {0};
    bool ok = !text->failed && digest_compute(buffer_view(text), &digest);
    memcpy(imprint, &digest, sizeof *imprint);
    return ok;
}

static void add_part(struct buffer *text, const void *bytes, size_t len)
{
    buffer_add(text, (struct view){(const char *)&len, sizeof len});
    buffer_add(text, (struct view){bytes, len});
}

bool transactions_identify(const struct transactions *table, struct arrival *arrival,
                           struct view message, const char *sender)
{
    const struct sip_envelope *envelope = &arrival->envelope;
    const struct peer *peer = &arrival->peer;
    struct buffer text = {0};
    add_part(&text, table->key, sizeof table->key);
    add_part(&text, &peer->port->connections, sizeof peer->port->connections);
    add_part(&text, &peer->source.address, sizeof peer->source.address);
    add_part(&text, sender, view_of(sender).len);
    size_t common = text.len;
    const struct view parts[] = {envelope->uri, envelope->call_id,
                                 field_parameter(envelope->via, "branch"),
                                 field_parameter(envelope->from, "tag")};
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        add_part(&text, parts[i].ptr, parts[i].len);
    }
    add_part(&text, &envelope->sequence, sizeof envelope->sequence);
    bool ok = take_imprint(&text, &arrival->name);
    buffer_truncate(&text, common);
    buffer_add(&text, message);
    ok = ok && take_imprint(&text, &arrival->content);
    buffer_free(&text);
    arrival->tag = tag_of(arrival->content);
    return ok;
}

static bool is_same(struct imprint a, struct imprint b)
{
    return a.words[0] == b.words[0] && a.words[1] == b.words[1];
}

static struct transaction **bucket_of(struct transactions *table, uint64_t first_word)
{
    return &table->by_content[first_word % BUCKETS];
}

static struct list *namesakes_of(struct transactions *table, struct imprint name)
{
    return &table->by_name[name.words[0] % BUCKETS];
}

/* The latest of that name. */
static struct transaction *find_by_name(struct transactions *table, struct imprint name)
{
    for (struct list_node *node = namesakes_of(table, name)->last; node; node = node->previous) {
        struct transaction *each = (void *)((char *)node - offsetof(struct transaction, by_name));
        if (is_same(each->name, name)) {
            return each;
        }
    }
    return NULL;
}

static void move(struct transactions *table, struct transaction *transaction, enum stage stage,
                 int64_t now_ms)
{
    list_remove(&table->stages[transaction->stage], &transaction->node);
    list_append(&table->stages[stage], &transaction->node);
    transaction->stage = stage;
    transaction->due_ms = now_ms + STAGES[stage].wait_ms;
}

static void confirm(struct transactions *table, struct transaction *transaction, int64_t now_ms)
{
    if (!transaction->invite && transaction->stage != STAGE_CONFIRMED) {
        list_remove(namesakes_of(table, transaction->name), &transaction->by_name);
        table->answer_bytes -= transaction->answer_len;
        free(transaction->answer);
        transaction->answer = NULL;
        move(table, transaction, STAGE_CONFIRMED, now_ms);
    }
}

static void forget(struct transactions *table, struct transaction *transaction)
{
    confirm(table, transaction, 0);
    list_remove(&table->stages[STAGE_CONFIRMED], &transaction->node);
    struct transaction **link = bucket_of(table, transaction->content.words[0]);
    while (*link != transaction) {
        link = &(*link)->next_by_content;
    }
    *link = transaction->next_by_content;
    table->count--;
    free(transaction);
}

/* A new call matters more than the memory of an old one. Those without an answer stay, and are
 * bounded by the calls that may wait. */
static void make_room(struct transactions *table)
{
    for (enum stage stage = STAGE_CONFIRMED; stage < STAGE_NEW; stage++) {
        while (table->stages[stage].count > 0 &&
               (table->count >= TRANSACTIONS_MAX ||
                (stage != STAGE_CONFIRMED && table->answer_bytes > ANSWER_BYTES_MAX))) {
            forget(table, list_first(&table->stages[stage]));
        }
    }
}

static void repeat(const struct transaction *transaction)
{
    if (transaction->invite) {
        peer_respond(&transaction->peer, &transaction->invite->envelope,
                     (struct sip_status){100, "Trying"}, NULL, "");
    } else if (transaction->answer) {
        peer_send(&transaction->peer, (struct view){transaction->answer, transaction->answer_len});
    }
}

static bool add(struct transactions *table, struct arrival *invite)
{
    make_room(table);
    struct transaction *transaction = invite->transaction = malloc(sizeof *transaction);
    if (!transaction) {
        return false;
    }
    struct transaction **bucket = bucket_of(table, invite->content.words[0]);
    *transaction = (struct transaction){.next_by_content = *bucket,
                                        .content = invite->content,
                                        .name = invite->name,
                                        .peer = invite->peer,
                                        .invite = invite,
                                        .due_ms = clock_monotonic_ms() + STAGES[STAGE_NEW].wait_ms,
                                        .stage = STAGE_NEW};
    *bucket = transaction;
    list_append(&table->stages[STAGE_NEW], &transaction->node);
    list_append(namesakes_of(table, invite->name), &transaction->by_name);
    table->count++;
    return true;
}

bool transactions_begin(struct transactions *table, struct arrival *invite)
{
    pthread_mutex_lock(&table->mutex);
    struct transaction *known = *bucket_of(table, invite->content.words[0]);
    while (known && !is_same(known->content, invite->content)) {
        known = known->next_by_content;
    }
    bool is_new = !known && add(table, invite);
    if (known) {
        known->peer = invite->peer; /* its port or its connection may be a new one */
        repeat(known);
    }
    pthread_mutex_unlock(&table->mutex);
    invite->peer.port->counts[is_new ? PORT_CALLS : known ? PORT_RETRANSMISSIONS : PORT_DROPPED]++;
    return is_new;
}

static void complete(struct transactions *table, struct transaction *transaction,
                     struct view response)
{
    int64_t now_ms = clock_monotonic_ms();
    transaction->invite->transaction = NULL;
    transaction->invite = NULL;
    transaction->answer = response.len > 0 ? view_dup(response) : NULL;
    transaction->answer_len = transaction->answer ? response.len : 0;
    table->answer_bytes += transaction->answer_len;
    transaction->give_up_ms = now_ms + TIMER_H_MS;
    move(table, transaction,
         transaction->peer.connection.stream ? STAGE_SENT_RELIABLY : STAGE_SENT_ONCE, now_ms);
}

void transactions_answer(struct transactions *table, struct arrival *invite, struct view response)
{
    struct peer peer = {0};
    pthread_mutex_lock(&table->mutex);
    if (invite->transaction) {
        peer = invite->transaction->peer;
        complete(table, invite->transaction, response);
    }
    pthread_mutex_unlock(&table->mutex);
    if (peer.port && response.len > 0) {
        peer_send(&peer, response);
    }
}

bool transactions_acknowledge_tag(struct transactions *table, const struct arrival *ack)
{
    struct view given = field_parameter(ack->envelope.to, "tag");
    struct to_tag tag = {""};
    if (given.len != sizeof tag.text - 1) {
        return false;
    }
    memcpy(tag.text, given.ptr, given.len);
    uint64_t word = strtoull(tag.text, NULL, 16);
    pthread_mutex_lock(&table->mutex);
    struct transaction *found = *bucket_of(table, word);
    while (found && (found->content.words[0] != word ||
                     memcmp(&found->peer.source.address, &ack->peer.source.address,
                            sizeof(struct address)) != 0)) {
        found = found->next_by_content;
    }
    if (found) {
        confirm(table, found, clock_monotonic_ms());
    }
    pthread_mutex_unlock(&table->mutex);
    return found != NULL;
}

void transactions_acknowledge(struct transactions *table, const struct arrival *ack)
{
    pthread_mutex_lock(&table->mutex);
    struct transaction *found = find_by_name(table, ack->name);
    if (found) {
        confirm(table, found, clock_monotonic_ms());
    }
    pthread_mutex_unlock(&table->mutex);
}

static void terminate(struct transactions *table, struct transaction *transaction)
{
    const struct arrival *invite = transaction->invite;
    struct buffer out = {0};
    sip_response_begin(&out, &invite->envelope, &transaction->peer.source,
                       (struct sip_status){487, "Request Terminated"}, invite->tag.text);
    sip_response_end(&out);
    complete(table, transaction, out.failed ? view_of("") : buffer_view(&out));
    buffer_free(&out);
    repeat(transaction);
    transaction->peer.port->counts[PORT_CANCELLED]++;
}

void transactions_cancel(struct transactions *table, const struct arrival *cancel)
{
    pthread_mutex_lock(&table->mutex);
    struct transaction *found = find_by_name(table, cancel->name);
    struct to_tag tag = found ? tag_of(found->content) : cancel->tag;
    peer_respond(&cancel->peer, &cancel->envelope,
                 found ? (struct sip_status){200, "OK"}
                       : (struct sip_status){481, "Call/Transaction Does Not Exist"},
                 tag.text, "");
    if (found && found->invite) {
        terminate(table, found);
    }
    pthread_mutex_unlock(&table->mutex);
}

/* False if none of that stage is due. */
static bool advance_first(struct transactions *table, enum stage stage, int64_t now_ms)
{
    pthread_mutex_lock(&table->mutex);
    struct transaction *first = list_first(&table->stages[stage]);
    bool is_due = first && first->due_ms <= now_ms;
    if (is_due && !first->invite &&
        (STAGES[stage].next == STAGE_COUNT || first->give_up_ms <= now_ms)) {
        forget(table, first);
    } else if (is_due) {
        repeat(first);
        move(table, first, STAGES[stage].next, now_ms);
    }
    pthread_mutex_unlock(&table->mutex);
    return is_due;
}

void transactions_tick(struct transactions *table, int64_t now_ms)
{
    for (enum stage stage = 0; stage < STAGE_COUNT; stage++) {
        while (advance_first(table, stage, now_ms)) {
        }
    }
}

bool transactions_await_first_ack(struct transactions *table, int64_t sent_by_ms)
{
    pthread_mutex_lock(&table->mutex);
    const struct transaction *oldest = list_first(&table->stages[STAGE_SENT_ONCE]);
    bool any = oldest && oldest->due_ms - STAGES[STAGE_SENT_ONCE].wait_ms <= sent_by_ms;
    pthread_mutex_unlock(&table->mutex);
    return any;
}
