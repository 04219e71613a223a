#include "stirvault/web_cas.h"

#include "stirvault/certificate.h"
#include "stirvault/file.h"

#include <curl/curl.h>
#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

static const char *bundle;
static const char *directory; /* may be null */

static void ask_libraries(void)
{
    const curl_version_info_data *curl = curl_version_info(CURLVERSION_NOW);
    bundle = curl->cainfo ? curl->cainfo : X509_get_default_cert_file();
    directory = curl->capath || curl->cainfo ? curl->capath : X509_get_default_cert_dir();
}

static void learn_paths(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, ask_libraries);
}

static DIR *open_directory(void)
{
    learn_paths();
    return directory ? opendir(directory) : NULL;
}

/* OpenSSL opens only names like 5ad8a5d6.0. The listing may be null. */
static bool next_hashed(DIR *listing, char path[PATH_MAX])
{
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        struct view serial = view_of(entry->d_name);
        struct view hash = view_split(&serial, '.');
        if (hash.len == 8 && view_only(hash, "0123456789abcdef") && serial.len > 0 &&
            view_only(serial, "0123456789")) {
            snprintf(path, PATH_MAX, "%s/%s", directory, entry->d_name);
            return true;
        }
    }
    return false;
}

static void close_directory(DIR *listing)
{
    if (listing) {
        closedir(listing);
    }
}

/* A link often outlives its certificate. */
static bool is_there(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 || errno != ENOENT;
}

struct web_cas web_cas_locate(void)
{
    DIR *listing = open_directory();
    /* OpenSSL can use a directory that may be entered but not listed. */
    bool found = directory && !listing && errno == EACCES;
    for (char path[PATH_MAX]; !found && next_hashed(listing, path);) {
        found = is_there(path);
    }
    close_directory(listing);
    return (struct web_cas){found ? directory : bundle, found};
}

bool web_cas_read_bundle(struct buffer *out, struct error *error)
{
    learn_paths();
    size_t before = out->len;
    if (!file_read_regular(bundle, CERTIFICATE_FILE_MAX, out, error)) {
        buffer_truncate(out, before);
        return false;
    }
    buffer_add_text(out, "\n");
    return true;
}

static void add_path(struct buffer *paths, const char *path)
{
    buffer_add(paths, (struct view){path, strlen(path) + 1});
}

void web_cas_list(struct buffer *paths)
{
    DIR *listing = open_directory();
    add_path(paths, bundle);
    if (directory) {
        add_path(paths, directory);
    }
    for (char path[PATH_MAX]; next_hashed(listing, path);) {
        add_path(paths, path);
    }
    close_directory(listing);
}

static void try_file(struct web_cas_survey *survey, const char *path)
{
    struct buffer text = {0};
    struct error error;
    if (file_read_regular(path, CERTIFICATE_FILE_MAX, &text, &error)) {
        survey->readable += text.data && strstr(text.data, "CERTIFICATE-----");
    } else if (is_there(path) && survey->unreadable++ == 0) {
        survey->problem = error;
    }
    buffer_free(&text);
}

struct web_cas_survey web_cas_survey(void)
{
    struct web_cas_survey survey = {0};
    struct web_cas cas = web_cas_locate();
    DIR *listing = cas.is_directory ? open_directory() : NULL;
    for (char path[PATH_MAX]; next_hashed(listing, path);) {
        try_file(&survey, path);
    }
    if (!listing) {
        try_file(&survey, cas.path);
    }
    close_directory(listing);
    return survey;
}
