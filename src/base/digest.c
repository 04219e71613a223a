#include "stirvault/digest.h"

#include <openssl/evp.h>
#include <pthread.h>
#include <string.h>

static EVP_MD *sha256;

/* OpenSSL 3 otherwise looks the algorithm up, under a lock, for every digest. */
static void fetch_sha256(void)
{
    sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
}

bool digest_compute(struct view bytes, struct digest *digest)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fetch_sha256);
    return sha256 && EVP_Digest(bytes.ptr, bytes.len, digest->bytes, NULL, sha256, NULL) == 1;
}

bool digest_equal(const struct digest *a, const struct digest *b)
{
    return view_equal(digest_view(a), digest_view(b));
}

struct view digest_view(const struct digest *digest)
{
    return (struct view){(const char *)digest->bytes, sizeof digest->bytes};
}

int digest_compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct digest));
}
