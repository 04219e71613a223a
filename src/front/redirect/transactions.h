/* INVITE server transactions, RFC 3261 section 17.2.1. Any thread may call.
 *
 * A branch cannot be trusted to be there, or to be unique. So a retransmission is the very same
 * bytes from the same sender, and anything else is another call. */
#pragma once

#include "peer.h"

/* A keyed hash, which a sender can neither foresee nor make collide. */
struct imprint {
    uint64_t words[2];
};

/* Our To tag, which is the start of the request's imprint. */
struct to_tag {
    char text[2 * sizeof(uint64_t) + 1];
};

/* A request, as far as its transaction goes. */
struct arrival {
    struct peer peer;
    struct sip_envelope envelope;
    struct imprint content; /* of all its bytes */
    struct imprint name;    /* of what its CANCEL would repeat */
    struct to_tag tag;
    struct transaction *transaction; /* the table's own */
};

struct transactions;

/* Null without resources. They last as long as the process. */
struct transactions *transactions_new(void);

/* Sets the imprints and the tag. `sender` tells apart those at one address, and may be null.
 * False without memory. */
bool transactions_identify(const struct transactions *table, struct arrival *arrival,
                           struct view message, const char *sender);

/* True if the INVITE is new: it must then stay where it is until transactions_answer. A
 * retransmission is answered here. */
bool transactions_begin(struct transactions *table, struct arrival *invite);

/* Sends the final response and keeps it, unless the INVITE has been cancelled. */
void transactions_answer(struct transactions *table, struct arrival *invite, struct view response);

/* Takes an ACK that has our tag, and needs no identifying; false if it has not. */
bool transactions_acknowledge_tag(struct transactions *table, const struct arrival *ack);
void transactions_acknowledge(struct transactions *table, const struct arrival *ack);

/* Answers it, and its INVITE if that has no answer yet. */
void transactions_cancel(struct transactions *table, const struct arrival *cancel);

#define TRANSACTIONS_TICK_MS 50

/* Sends 100 for the slow, repeats what has no ACK, and forgets the old. */
void transactions_tick(struct transactions *table, int64_t now_ms);

/* Whether some answer had gone by that time in a single datagram, and has no ACK yet. */
bool transactions_await_first_ack(struct transactions *table, int64_t sent_by_ms);
