/* The saved copy of a CA list or CRL: what loads is the same after saving and loading again. */
#include "support.h"

#include "fetch/trust_copy.h"
#include "stirvault/file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

static const struct config_feed SOURCE = {.location = "list.jwt", .name = "list.jwt"};
static char *directory;
static char *path;

static void clean_up(void)
{
    unlink(path);
    rmdir(directory);
}

static void set_up(const struct trust_feed *feed)
{
    const char *parent = getenv("TMPDIR");
    directory = file_join(parent ? parent : "/tmp", "stirvault-fuzz.XXXXXX");
    CHECK(directory && mkdtemp(directory));
    path = file_join(directory, trust_feed_kind(feed));
    CHECK(path && atexit(clean_up) == 0);
}

static void check_round_trip(const struct trust_feed *feed)
{
    struct trust_copy again = {0};
    struct error error;
    CHECK(trust_copy_save(directory, feed, &error));
    CHECK(trust_copy_load(directory, feed, &again, &error));
    CHECK(again.accepted == feed->copy.accepted);
    CHECK(view_equal(buffer_view(&again.bytes), buffer_view(&feed->copy.bytes)));
    CHECK(sk_X509_num(again.signers) == sk_X509_num(feed->copy.signers));
    trust_copy_free(&again);
}

void fuzz(struct view input)
{
    struct trust_feed feed = {.kind = PA_CA_LIST, .source = &SOURCE};
    if (!path) {
        set_up(&feed);
    }
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    CHECK(fd >= 0 && file_write_all(fd, input));
    file_close(&fd);

    struct error error;
    if (trust_copy_load(directory, &feed, &feed.copy, &error)) {
        view_split(&input, '\n');
        CHECK(view_equal(buffer_view(&feed.copy.bytes), input));
        check_round_trip(&feed);
    }
    trust_copy_free(&feed.copy);
}
